"""Logging, set up the same way in every role."""

import logging


def configure_logging(level: str) -> None:
    logging.basicConfig(
        level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s"
    )
    logging.getLogger().setLevel(
        max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()])
    )
    for package in ("riskagg_service", "riskagg_worker"):
        logging.getLogger(package).setLevel(level.upper())
