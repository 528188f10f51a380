"""Twining and Marsland's geodesic interpolating splines: warps of a ball that carry knots to their targets."""

from .ball import Ball, enclosing_ball
from .geodesic import Geodesic, solve_geodesic
from .knots import choose_knots

__all__ = ["Ball", "Geodesic", "choose_knots", "enclosing_ball", "solve_geodesic"]
