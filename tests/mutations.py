"""Seeded damage to text, for fuzzing the readers."""

import random


def mutations(samples, pieces, count, seed):
    """Yield `count` samples, each with a few stretches replaced by `pieces` or by its own text."""
    generator = random.Random(seed)
    for _ in range(count):
        text = generator.choice(samples)
        for _ in range(generator.randint(1, 4)):
            start, source = generator.randint(0, len(text)), generator.randint(0, len(text))
            piece = generator.choice([*generator.sample(pieces, 3), "", text[source : source + 9]])
            text = text[:start] + piece + text[start + generator.choice([0, 0, 1, 3]) :]
        yield text
