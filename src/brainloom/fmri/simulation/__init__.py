"""The BOLD simulator (Xu 2017, chapter 4, and the common driver of section 2.4)."""
