"""Finds topics in a stream of text embeddings, and names each by a typical text."""

import random
import zlib

import numpy as np

import streamclust as sc

THEMES = [
    "goal match league striker coach penalty",
    "rain storm forecast wind frost thunder",
    "shares profit market bank merger dividend",
]


def embed(text: str) -> np.ndarray:
    """Stands in for a language model: the sum of a fixed random vector for each word."""
    words = (np.random.default_rng(zlib.crc32(word.encode())) for word in text.split())
    return np.array(sum(word.standard_normal(384) for word in words))


def main() -> None:
    chance, model = random.Random(0), sc.ThresholdClustering(similarity=0.5, min_size=10)
    for batch in range(12):
        themes = THEMES[:2] if batch < 6 else THEMES  # The last theme starts halfway.
        texts = [" ".join(chance.sample(chance.choice(themes).split(), 5)) for _ in range(50)]
        for event in model.update([embed(text) for text in texts], ids=texts).events:
            if event.type == "open":
                print(f"Topic {event.cluster} is new in batch {batch}.")
    for topic, examples in model.describe().to_pandas().set_index("id")["exemplar_ids"].items():
        print(f"Topic {topic}: {examples[0]}")


if __name__ == "__main__":
    main()
