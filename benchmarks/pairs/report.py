"""The study's output: a line for each seed, and the pairs of features that were covered."""

from collections import Counter
from itertools import combinations

from pairs.readings import FEATURES
from pairs.scenes import draw


def line(trial, seconds):
    """Describe one trial. Unless it agreed, say why, and what was drawn."""
    worst = max(trial.ratios.values(), default=0)
    text = f"{trial.seed:5} {trial.verdict:8}{seconds:5.1f} s {worst:8.2g}  {', '.join(sorted(trial.features))}"
    if trial.verdict == "agreed":
        return text
    details = [trial.crash, trial.refusal, *trial.warned[:1]]
    details += [f"{name}: {ratio:.3g} times the estimates" for name, ratio in trial.ratios.items() if not ratio <= 1]
    details += map(str, draw(trial.seed) if trial.verdict == "fault" else ())
    return "\n      ".join([text, *filter(None, details)])


def summary(trials):
    """Count the verdicts, and list for each feature those that it never agreed with."""
    agreed, refused = set(), set()
    for trial in trials:
        if trial.verdict == "agreed":
            agreed |= set(map(frozenset, combinations(trial.features, 2)))
        lacking = {feature for feature, names in FEATURES.items() if trial.refused.keys() & set(names)}
        if trial.refusal or lacking:
            refused |= set(map(frozenset, combinations(trial.features | lacking, 2)))
    names = sorted(set().union(*agreed, *refused))
    counts = Counter(trial.verdict for trial in trials)
    verdicts = ", ".join(f"{counts[key]} {key}" for key in ("agreed", "refused", "warned", "fault"))
    lines = [
        f"{len(trials)} seeds, with {sum(len(trial.ratios) for trial in trials)} comparisons: {verdicts}.",
        f"{len(agreed)} pairs of {len(names)} features agreed.",
        "+ agreed at least once, x only met in a refusal, . never met",
    ]
    for number, name in enumerate(names):
        pairs = [frozenset((name, other)) for other in names[:number]]
        marks = ["+" if pair in agreed else "x" if pair in refused else "." for pair in pairs]
        lines.append("".join([*(f"{mark:2}" for mark in marks), name]))
    return "\n".join(lines)
