"""Wire formats: one module each, all behind `base.Decoder`."""
