"""What a row learns from the other rows of its group, as further inputs of its circuits."""
