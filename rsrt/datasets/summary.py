"""What was read, in a few lines."""

from collections import Counter

from rsrt.datasets.dataset import Dataset


def summarise(dataset: Dataset) -> str:
    counts = Counter(a.name for image in dataset.images for a in image.annotations if not a.ignore)
    ignored = sum(a.ignore for image in dataset.images for a in image.annotations)
    empty = sum(not image.annotations for image in dataset.images)
    partial = sum(image.coverage is not None for image in dataset.images)
    kinds = [f"{n} {what}" for n, what in ((empty, "empty"), (partial, "used in part")) if n]
    images = f"{len(dataset.images)} images" + (f" ({', '.join(kinds)})" if kinds else "")
    objects = f"{dataset.objects} objects" + (f" and {ignored} ignored" if ignored else "")
    classes = ", ".join(f"{name} {counts[name]}" for name in dataset.classes)
    return f"{images}, {objects}: {classes}".removesuffix(": ")
