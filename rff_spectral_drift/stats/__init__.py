"""The method: conformed rows in, a verdict out. Start with `engine.py`.

The algorithm
    1. Fit scales, feature maps and their whitening to rows whose labels play no part.
    2. Sum each sample's features over equal bins of rows.
    3. Relabel the bins many times. This is the null distribution: what no drift looks like.
    4. Under every labelling, compute each component test and pool them into one statistic.
    5. The p-value is the rank of the observed statistic among the relabelled ones.

Glossary
    labelling       Which rows count as the batch. In every table, row 0 is the observed one.
    level           The chance of a false alarm that a test allows itself, alpha.
    kernel family   A named kind of features, such as "gaussian". It fits one or more feature maps.
    feature map     A function from a row to a vector of features.
    whitening       Weighting each direction of the features by g(its variance), about 1 / variance.
    lambda          The variance below which g levels off, so that noise is not blown up.
    component test  One statistic of one feature map: all its features at one lambda, or in a
                    scan, one feature alone.
    evidence        A component test on a common scale, about -log p.
    odds            exp(temperature * evidence), the scale on which component tests are averaged.
    held-out rows   Reference rows that are used for fitting, and are then never relabelled.
    duplicate       A tested row that equals a held-out row.
    item            What is exchangeable: a row, or a block of consecutive rows.
    bin             Items that are summed, and relabelled, together.
    nested bins     The reference's small bins, which merge into equal bins of any size.
    excess          A feature's sum over the batch, less the batch's part of the pooled sum.

References
    Mukherjee and Sriperumbudur. Minimax optimal kernel two-sample tests with random features.
        The whitened statistic on random features. The next four are cited from it.
    Hagrass, Sriperumbudur and Li (2024). Spectral regularized kernel two-sample tests.
    Gretton, Borgwardt, Rasch, Schoelkopf and Smola (2012). A kernel two-sample test. The MMD.
    Rahimi and Recht (2007). Random features for large-scale kernel machines.
    Domingo-Enrich, Dwivedi and Mackey (2025). Cheap permutation testing. arXiv:2502.07672.
        Relabelling bins in place of rows.
    Westfall and Young (1993). Resampling-based multiple testing: examples and methods for p-value
        adjustment. Wiley. The step-down that names columns.
"""
