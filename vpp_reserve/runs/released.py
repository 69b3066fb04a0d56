"""Lets work that release 0.2 or an earlier one began go on under the defaults of that time."""

import json
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar

from vpp_reserve.case.product_rules import with_todays_rules
from vpp_reserve.errors import InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import parse_overrides
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.names import SUMMARY
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)

Prepared = TypeVar("Prepared")

_RELEASES_WITH_PAPERS_DEFAULTS = ("0.1.", "0.2.")


def under_its_own_defaults(prepare: "partial[Prepared]") -> Prepared:
    """Prepare a job. One that resumes an earlier release's work keeps that one's defaults."""
    given = signature(prepare.func).bind(*prepare.args, **prepare.keywords)
    given.apply_defaults()
    options = given.arguments
    resumes = any(options.get(name) for name in ("resume", "part", "gather"))
    if not (resumes and "overrides" in options and options["out"] is not None):
        return prepare()
    if not (inputs := _released_inputs(Path(options["out"]))):
        return prepare()
    findings = Findings()
    stated = parse_overrides(options["overrides"], findings)
    findings.raise_faults()
    job: Callable[..., Prepared] = partial(prepare, overrides=stated)
    # The default of `assess` was subset simulation.
    was_default = inputs.get("method") == "subset" and options["method"] == "guided"
    try:
        # Without `force`, this fails if an input has changed. A fresh run has today's defaults.
        found = job(
            overrides=_defaults_of(inputs) | stated,
            method="subset" if was_default else options["method"],
            tolerance=0,
            force=False,
        )
    except InputError:
        if options["force"]:
            return job()
        raise
    log.info(
        "an earlier release began this run, so it keeps the paper's assumptions and no tolerance"
    )
    return found


def under_todays_rules(source: Run | Day | Plan) -> Run | Day | Plan:
    """Give a stored run its market's product as it is today, to try its promise against that."""
    if isinstance(source, Plan):
        return source
    runs = tuple(replace(run, case=with_todays_rules(run.case)) for run in source.runs)
    if (product := runs[0].case.settings.product) != source.runs[0].case.settings.product:
        log.warning(
            "the run was made under earlier rules of %s, and is held to today's: %s",
            product.market,
            product.activation_rule,
        )
    return source.with_runs(runs)


def _defaults_of(inputs: Mapping[str, str]) -> dict[str, object]:
    found: dict[str, object] = {"assumptions": "paper"}
    settings = {key.removesuffix(" of case 1"): value for key, value in inputs.items()}
    if settings.get("product.market") == "afrr" and "product.buffer_share" not in settings:
        found["product.buffer_share"] = 0
    if settings.get("product.market") in ("fcr-n", "fcr-d"):
        found["product.one_way_endurance_min"] = None
    return found


def _released_inputs(folder: Path) -> dict[str, str]:
    """Return what the run in `folder` was made from, if such a release began it."""
    version, inputs = "", dict[str, Any]()
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):  # the job reports damage
        if manifest := Checkpoint(folder).manifest():
            version, inputs = manifest.version, manifest.inputs
        else:
            summary = json.loads((folder / SUMMARY).read_bytes())
            version, inputs = str(summary["versions"]["vpp-reserve"]), dict(summary["inputs"])
    return inputs if version.startswith(_RELEASES_WITH_PAPERS_DEFAULTS) else {}
