"""Wavelet attribute vectors (Xue, Shen and Davatzikos): equations 1 to 5 in `vectors`, and 6 to 9 in `matching`."""
