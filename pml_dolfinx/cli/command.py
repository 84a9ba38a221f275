"""The command `pml-dolfinx`. Each subcommand imports what it needs, so that `--help` loads next to nothing."""

import argparse
import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pml_dolfinx import __version__
from pml_dolfinx.cli import process, starter
from pml_dolfinx.errors import InputError, PmlError
from pml_dolfinx.support import installation

SUCCESS, FAILURE, BAD_INPUT, INACCURATE = 0, 1, 2, 3

_EPILOG = """\
a first run:
  pml-dolfinx init starter
  mpirun -n 2 pml-dolfinx solve starter/case.toml --output out

exit status:
  0  solved
  1  any other failure: the installation, the solver, memory
  2  bad input
  3  results were written, but the tolerance was not reached, or resonances may be missing
"""


class _Parser(argparse.ArgumentParser):
    """A parser that speaks once under `mpirun`."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        process.show(message.rstrip())


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = _Parser("pml-dolfinx", description="Time-harmonic waves in open space, to a stated accuracy.", **style)
    parser.add_argument("--version", action="version", version=f"pml-dolfinx {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    about = "Solve a case file, and write DIR/results.json with the files that the case asks for."
    solve = commands.add_parser("solve", help="solve a case file", description=about, **style)
    solve.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    solve.add_argument("-o", "--output", type=Path, metavar="DIR", help="the output folder (default: CASE_results)")
    solve.add_argument("--resume", action="store_true", help="keep the frequencies that an earlier run finished")
    solve.add_argument("-q", "--quiet", action="store_true", help="print no progress; warnings and errors remain")
    solve.set_defaults(command=_solve)

    about = "Write a commented case file, case.toml, and its geometry, case.geo. Nothing is overwritten."
    init = commands.add_parser("init", help="write a starter case with its geometry", description=about)
    init.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="DIR", help="where (default: here)")
    kinds = f"the kind of job: {', '.join(starter.templates())} (default: {starter.DEFAULT})"
    init.add_argument("-t", "--template", default=starter.DEFAULT, metavar="NAME", help=kinds)
    init.set_defaults(command=_init)

    about = "Print the JSON Schema of case files, with which an editor can complete and check one."
    schema = commands.add_parser("schema", help="print the JSON Schema of case files", description=about)
    schema.set_defaults(command=_schema)

    about = "Check MPI, mpirun, DOLFINx, PETSc, MUMPS, gmsh and the C compiler, and say how to fix what fails."
    commands.add_parser("doctor", help="check the installation", description=about).set_defaults(command=_doctor)
    return parser


def _solve(arguments: argparse.Namespace) -> int:
    from pml_dolfinx.case.reader import read_case

    try:
        case = read_case(arguments.case)
    except InputError as error:
        process.say(f"error: {error}")
        process.agree_on_mistake(str(error))
        return BAD_INPUT
    if process.agree_on_mistake(None):
        return BAD_INPUT
    installation.require_stack()
    process.keep_what_is_loaded()
    process.keep_freed_memory()

    from pml_dolfinx.cli.solving import solve
    from pml_dolfinx.cli.summary import summary

    folder = arguments.output or Path(f"{case.path.stem}_results")
    results = solve(case, folder, resume=arguments.resume, quiet=arguments.quiet)
    process.show(f"{summary(case, results)}\nResults are in {folder / 'results.json'}")
    met = all(item["tolerance_met"] for item in [*results["runs"], *results.get("resonances", ())])
    return SUCCESS if met and results.get("resonances_complete", True) else INACCURATE


def _init(arguments: argparse.Namespace) -> int:
    import shlex

    if process.speaks():
        case, *others = starter.write_starter(arguments.folder, arguments.template)
        written = " and ".join(map(str, [case, *others]))
        process.show(f"Wrote {written}. Now run:\n  pml-dolfinx solve {shlex.quote(str(case))} --output out")
    return SUCCESS


def _schema(arguments: argparse.Namespace) -> int:
    import json

    from pml_dolfinx.case.reader import case_schema

    process.show(json.dumps(case_schema(), indent=1))
    return SUCCESS


def _doctor(arguments: argparse.Namespace) -> int:
    findings = installation.examine()
    lines = [f"pml-dolfinx {__version__} on Python {sys.version.split()[0]} ({sys.executable})"]
    lines += [f"{finding.state:<5} {finding.subject:<11} {finding.detail}" for finding in findings]
    process.show("\n".join(lines))
    return SUCCESS if all(finding.state == "ok" for finding in findings) else FAILURE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    process.limit_threads()
    with process.ended_by_interrupt():
        try:
            arguments = _parser().parse_args(argv)
            return int(arguments.command(arguments))
        except PmlError as error:
            process.fail(str(error))
            return BAD_INPUT if isinstance(error, InputError) else FAILURE
        except MemoryError:
            process.abort("error: Out of memory. Loosen the tolerance, set max_unknowns, or use more machines.")
        except Exception:
            import traceback

            process.abort(f"{traceback.format_exc()}error: This is a fault in pml-dolfinx or its installation.")
    return FAILURE


def command() -> NoReturn:
    """Run the command as a process of its own, which need not collect garbage during imports or at exit."""
    process.collect_rarely()
    status = main()
    gc.freeze()
    sys.exit(status)
