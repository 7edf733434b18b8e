"""The coordinator's read-only status page, and its metrics."""

from .server import serve_page

__all__ = ["serve_page"]
