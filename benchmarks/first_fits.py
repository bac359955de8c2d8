"""Each case as the first fit of a service that has only compiled its loops since it was installed, and then again."""

import argparse

from benchmarks.cases import add_cases_argument, read_cases
from benchmarks.measuring import first_and_repeats, print_header, print_row


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.first_fits", description=__doc__)
    add_cases_argument(parser)
    cases = read_cases(parser.parse_args().cases)
    print_header("Case", "First fit, s", "Repeat, s", "Difference", "ESS", "Converged")
    for name, request in cases.items():
        first, repeat = first_and_repeats(request, seeds=(1, 1))
        state = (first.diagnostics[key] for key in ("min_ess_bulk", "converged"))
        print_row(name, first.seconds, repeat.seconds, first.seconds - repeat.seconds, *state)


if __name__ == "__main__":
    main()
