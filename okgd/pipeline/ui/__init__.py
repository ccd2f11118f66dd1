"""The read-only pages of `okgd ui`. `fleet` holds what they show."""
