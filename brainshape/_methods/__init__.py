"""The methods: objects in, objects out, and no files. Each paper has a folder, and its main equation a file.

Cardoso et al., geodesic information flows      fusion/weights.py (equation 1) and fusion/tally.py (equation 2)
Zhu et al., shape search                        search/matching.py (equation 2)
Wu, Qi and Shen, best scales                    moment_attributes/scales.py (equation 1)
Xue, Shen and Davatzikos, wavelet attributes    wavelet_attributes/matching.py (equations 6 to 9)
Twining and Marsland, geodesic splines          splines/paths.py (equation 3)
"""
