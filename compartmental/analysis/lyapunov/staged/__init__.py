"""The search for a proof in stages at the model's values. `certificates.staged` states the theorem."""
