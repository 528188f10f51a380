"""Measure the manual's figures. Run nothing else meanwhile: times are ratios to greedy in the same run.

Each section replaces its own part of figures.json, and the tables and the plot of the manual are then made again.
"""

import argparse
import compileall
import json
import platform
import re
import subprocess
import tempfile
from pathlib import Path

import page
from bench import Run
from faults import faults
from flows import brain_steps, gif_brains, hippocampus_steps, ixi_steps, propagate_cost
from hammer import hammer_cost, hammer_pairs, hammer_sharpness, hammer_simulated
from head_peers import deepbet, samseg
from illness import ill_brains, ill_heads, real_stroke, sound_heads
from kernels import bandwidth
from landmarks import (
    attribute_specificity,
    compact_matches,
    derived_matches,
    fiducials,
    match_cost,
    raters_landmarks,
    simulated_matches,
)
from one_head import rigid_maps
from other_contrasts import clinical_scans, painted_brains, painted_heads, thick_slices, turned_contrasts
from own_protocol import false_slips, half_drawn, next_to_draw, planted_slips, rerun_cost
from peers import ants, joint_fusion, niftyreg
from populations import hippocampus_knots, knots_cost, legal_ventricles
from registration import old_pairs, registration, threads
from reports import ill_percentiles, percentiles, report_cost
from robustness import fine_scan, real_head, variations
from scaling import cohort_scaling, report_scaling
from search_quality import chosen_atlases, search_quality, search_settings
from search_structures import search_structures
from searching import large_index, search_cost, twins, ventricles
from segmentation import brains, hippocampus, learned_brains, mice, options, segment_cost
from shape_bumps import shape_bumps
from splines import warp_accuracy, warp_cost
from start_up import start_up
from studies import age_effects, cohort_rates, false_findings, ixi_cohort, listing_scaling, rescans, shuffles
from whole_heads import craniums, head_cost, ixi_heads, other_heads

import brainshape

SECTIONS = {
    section.__name__: section
    for section in (
        registration,
        old_pairs,
        threads,
        brains,
        ixi_heads,
        other_heads,
        samseg,
        deepbet,
        craniums,
        head_cost,
        ill_heads,
        ill_brains,
        sound_heads,
        real_stroke,
        half_drawn,
        planted_slips,
        false_slips,
        next_to_draw,
        rerun_cost,
        ixi_cohort,
        percentiles,
        ill_percentiles,
        report_cost,
        age_effects,
        shuffles,
        false_findings,
        cohort_rates,
        listing_scaling,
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
        rigid_maps,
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
        search_structures,
        propagate_cost,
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
        raters_landmarks,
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
        shape_bumps,
        faults,
    )
}


def conditions():
    """The release, the commit and the processor that this run measures."""
    git = subprocess.run(["git", "describe", "--always", "--dirty"], cwd=page.ROOT, capture_output=True, text=True)
    linux = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", linux.read_text()) if linux.exists() else None
    processor = model[1] if model else platform.processor()
    return {"release": brainshape.__version__, "commit": git.stdout.strip(), "processor": processor}


def store(file, section, measured):
    sections = page.read_figures(file) if file.exists() else {}
    file.write_text(json.dumps(sections | {section: measured}, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--folder", help="keeps collections and their cached pairs between runs")
    parser.add_argument("--figures", type=Path, default=page.FIGURES, help="another file, to leave the manual as it is")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    # pip does this for a user. In a checkout under PYTHONDONTWRITEBYTECODE, each command would parse the source anew.
    compileall.compile_dir(brainshape.__path__[0], quiet=2)
    with tempfile.TemporaryDirectory() as scratch:
        brainshape.demo(f"{scratch}/demo")  # compiles the kernels
        run, measured_on = Run(arguments.folder or scratch), conditions()
        for name in arguments.sections or SECTIONS:
            print(f"## {name}", flush=True)
            run.tables = {}
            SECTIONS[name](run)
            if run.tables:  # a section that was skipped keeps its earlier figures
                store(arguments.figures, name, {**measured_on, "tables": run.tables})
                if arguments.figures == page.FIGURES:
                    page.write()
