"""The figures of a model, and the style that all figures share."""
