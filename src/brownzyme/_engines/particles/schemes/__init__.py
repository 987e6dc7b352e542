"""The two schemes that move the molecules and list the pairs which may react."""
