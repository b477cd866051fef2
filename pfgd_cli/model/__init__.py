"""Problems, results, and the terms and sets that they are made of."""
