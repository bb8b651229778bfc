"""Time skoutliers beside other tools, and print Markdown tables.

    python examples/benchmarks/run.py             # the headline table
    python examples/benchmarks/run.py all         # every suite: about 90 minutes, and 12 GB
    python examples/benchmarks/run.py rivals gaps

Install the extra `benchmark` first. Real tables are read from the folder in SKOUTLIERS_DATA,
and Debian's from SKOUTLIERS_DEBIAN; they are left out otherwise.
Run nothing else meanwhile, and compare only figures from one run.
"""

import argparse
import subprocess
import sys
import warnings

import cluster
import common
import containers
import costs
import gaps
import interactions
import large
import measures
import memory
import paper
import paths
import questions
import screening
import search
import significance
import sizing
import sweep
import workflow

SUITES = {
    "headline": search.headline,
    "cliffs": search.cliffs,
    "common": common.common,
    "gamma": common.gamma,
    "paths": paths.paths,
    "memory": memory.memory,
    "rivals": search.rivals,
    "scaling": search.scaling,
    "sweep": sweep.sweep,
    "growth": sweep.growth,
    "costs": costs.costs,
    "gaps": gaps.gaps,
    "plink": gaps.plink,
    "measures": measures.measures,
    "screening": screening.screening,
    "significance": significance.significance,
    "streams": significance.streams,
    "interactions": interactions.interactions,
    "windows": questions.windows,
    "dropped": questions.dropped,
    "caret": questions.caret,
    "neighbours": questions.neighbours,
    "sparse": workflow.sparse_tables,
    "refusal": workflow.refusal,
    "selection": workflow.selection,
    "compression": paper.compression,
    "strassen": paper.strassen,
    "levels": paper.levels,
    "problems": paper.problems,
    "frames": containers.frames,
    "stored": containers.stored,
    "disk": large.disk,
    "cluster": cluster.cluster,
    "tall": cluster.tall,
    "sizing": sizing.sizing,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suites", nargs="*", help=f"all, or any of: {', '.join(SUITES)}")
    names = parser.parse_args().suites or ["headline"]
    names = list(SUITES) if names == ["all"] else names
    if unknown := set(names) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    if len(names) == 1:
        warnings.filterwarnings("ignore", ".*handed its search over")
        warnings.filterwarnings("ignore", ".*too spiky")
        print(f"\n## {names[0]}", flush=True)
        SUITES[names[0]]()
    else:
        for name in names:  # a process each, so that one suite's memory is not another's
            subprocess.run([sys.executable, __file__, name], check=True)
