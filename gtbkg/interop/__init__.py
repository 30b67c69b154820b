"""Our datasets as threeML's and gammapy's."""
