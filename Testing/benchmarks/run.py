"""Measure the manual's figures. Run nothing else meanwhile: times are ratios to greedy in the same run."""

import argparse
import compileall
import tempfile

from bench import Run
from faults import faults
from flows import brain_steps, gif_brains, hippocampus_steps, ixi_steps
from hammer import hammer_cost, hammer_pairs, hammer_sharpness, hammer_simulated
from kernels import bandwidth
from landmarks import attribute_specificity, compact_matches, derived_matches, fiducials, match_cost, simulated_matches
from other_contrasts import clinical_scans, painted_brains, painted_heads, thick_slices, turned_contrasts
from peers import ants, joint_fusion, niftyreg
from populations import hippocampus_knots, knots_cost, legal_ventricles
from registration import old_pairs, registration, threads
from robustness import fine_scan, real_head, variations
from scaling import cohort_scaling, report_scaling
from search_quality import chosen_atlases, search_quality, search_settings
from searching import large_index, search_cost, twins, ventricles
from segmentation import brains, hippocampus, learned_brains, mice, options, segment_cost
from splines import warp_accuracy, warp_cost
from start_up import start_up
from studies import age_effects, ixi_cohort, rescans, shuffles
from whole_heads import head_cost, ixi_heads

import brainshape

SECTIONS = {
    section.__name__: section
    for section in (
        registration,
        old_pairs,
        threads,
        brains,
        ixi_heads,
        head_cost,
        ixi_cohort,
        age_effects,
        shuffles,
        rescans,
        mice,
        learned_brains,
        segment_cost,
        options,
        hippocampus,
        twins,
        variations,
        real_head,
        fine_scan,
        clinical_scans,
        turned_contrasts,
        painted_brains,
        painted_heads,
        thick_slices,
        ventricles,
        large_index,
        search_cost,
        bandwidth,
        search_settings,
        search_quality,
        chosen_atlases,
        ixi_steps,
        hippocampus_steps,
        brain_steps,
        gif_brains,
        cohort_scaling,
        report_scaling,
        start_up,
        niftyreg,
        ants,
        joint_fusion,
        hammer_pairs,
        hammer_simulated,
        hammer_sharpness,
        hammer_cost,
        fiducials,
        derived_matches,
        compact_matches,
        simulated_matches,
        attribute_specificity,
        match_cost,
        warp_accuracy,
        warp_cost,
        hippocampus_knots,
        knots_cost,
        legal_ventricles,
        faults,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--folder", help="keeps collections and their cached pairs between runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    # pip does this for a user. In a checkout under PYTHONDONTWRITEBYTECODE, each command would parse the source anew.
    compileall.compile_dir(brainshape.__path__[0], quiet=2)
    with tempfile.TemporaryDirectory() as scratch:
        brainshape.demo(f"{scratch}/demo")  # compiles the kernels
        run = Run(arguments.folder or scratch)
        for name in arguments.sections or SECTIONS:
            print(f"## {name}", flush=True)
            SECTIONS[name](run)
