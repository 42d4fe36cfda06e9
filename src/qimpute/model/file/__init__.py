"""The model file, and what turns a model into it and back."""
