"""Looking into rsrt itself: the self-test, timings, drawn scenes and saliency."""
