import argparse
import sys

from gpu_check import FAILED, SKIPPED, graphs, operators, plans, training
from rsrt.cli.console import show_table
from rsrt.engines.trt.cuda import shared_gpu
from rsrt.utils.errors import EngineError

CHECKS = {
    "operators": operators.against_references,
    "sanitizer": operators.under_sanitizer,
    "graphs": graphs.against_standard_graphs,
    "kernels": graphs.kernel_times,
    "training": training.steps,
    "plans": plans.built_and_timed,
}


def main():
    parser = argparse.ArgumentParser("gpu_check")
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    chosen = parser.parse_args().only
    try:
        print(shared_gpu().name, flush=True)
    except EngineError as error:
        sys.exit(f"error: {error}")
    rows = [row for name in chosen for row in CHECKS[name]()]
    show_table([("check", "subject", "result", "detail"), *rows])
    failed, skipped = (sum(row.result == own for row in rows) for own in (FAILED, SKIPPED))
    print(f"{len(rows) - failed - skipped} passed, {failed} failed, {skipped} skipped")
    sys.exit(bool(failed))


main()
