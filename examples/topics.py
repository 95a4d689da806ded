"""Finds topics in a stream of text embeddings, by the angle between them."""

import random
import zlib
from collections import Counter, defaultdict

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
    chance, model = random.Random(0), sc.TrackingKMedian(k=3, metric="cosine")
    texts = [" ".join(chance.sample(chance.choice(THEMES).split(), 3)) for _ in range(600)]
    for start in range(0, len(texts), 50):
        model.update([embed(text) for text in texts[start : start + 50]])
    words: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for text, topic in zip(texts, model.predict([embed(text) for text in texts]), strict=True):
        words[topic].update(text.split())
    for topic, counts in words.items():
        print(f"Topic {topic}:", *sorted(counts))


if __name__ == "__main__":
    main()
