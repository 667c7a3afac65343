"""A fit as one HTML page, for a reader who has neither the data nor Python."""

from .page import Report, make_report

__all__ = ["Report", "make_report"]
