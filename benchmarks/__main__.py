"""Runs benchmarks and writes their sections of the manual.

A benchmark is a module here with a `TITLE`, a docstring that states its method, and
`run(quick: bool) -> list[dict]`: one dict a table row, keyed by the column titles. Its section is in
docs/benchmarks.md, unless its `PAGE` names another page of docs/.
"""

import argparse
import os
import pkgutil
import sys
import traceback
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Unavailable
from benchmarks.harness.page import page_of, section, write_section

# Set before NumPy loads; the peers' processes inherit them.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def main(arguments: list[str] | None = None) -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name for module in modules if not module.ispkg and not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small sizes; prints, and writes nothing")
    parser.add_argument("--page", type=Path, help="the page to update, in place of each benchmark's own")
    options = parser.parse_args(arguments)
    if unknown := sorted(set(options.names) - set(known)):
        parser.error(f"no benchmark is called {', '.join(unknown)}. Choose from: {', '.join(known)}")
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    failed = False
    for name in options.names or known:
        try:
            module = import_module(f"benchmarks.{name}")
            if not options.names and not hasattr(module, "TITLE"):
                continue  # a helper of some benchmark
            text = section(name, module.TITLE, module.__doc__ or "", module.run(options.quick))
        except Unavailable as reason:
            print(f"Skipped {name}: {reason}", file=sys.stderr)
        except Exception:
            traceback.print_exc()
            failed = True
        else:
            print(text, flush=True)
            if not options.quick:
                write_section(options.page or page_of(module), name, text)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
