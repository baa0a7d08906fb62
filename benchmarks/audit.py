"""Explore random models with default settings, and list what an independent judge finds wrong."""

from collections import Counter

from benchmarks.families import FAMILIES
from benchmarks.judge import examine
from benchmarks.report import table

COLUMNS = (
    "studies",
    "branches",
    "labels",
    "verdicts",
    "abstentions",
    "no verdict",
    "cut short",
    "failed switches",
    "no diagram",
    "faults",
)


def audit(options):
    families = [name for name in FAMILIES if not options.only or name in options.only]
    if not families:
        print(f"\nSkipped audit: --only names none of {', '.join(FAMILIES)}.")
        return
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    faults, shortfalls = [], []

    def row(family):
        counts = Counter()
        for seed in seeds:
            findings = examine(FAMILIES[family](seed))
            counts.update(findings.counts, studies=1, faults=len(findings.faults))
            faults.extend(f"- {family} {seed}: {text}" for text in findings.faults)
            shortfalls.extend(f"- {family} {seed}: {text}" for text in findings.shortfalls)
        return family, *(counts[column] for column in COLUMNS)

    headings = [name.capitalize() for name in ("family", *COLUMNS)]
    table(f"Audit, seeds {seeds[0]} to {seeds[-1]}", headings, map(row, families))
    for title, lines in (("Faults", faults), ("Shortfalls that contswarm reported", shortfalls)):
        if lines:
            print(f"\n{title}, by family and seed:\n", *lines, sep="\n")
