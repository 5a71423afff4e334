"""Free text, with no model. Start with `corpus.py`, which the other three build on.

    corpus.py     Texts as arrays: their characters, words, trigrams and traits.
    kernels.py    Two kernel families, for the test of rows.
    profiles.py   A few measures of each group, for the test of whole groups.
    findings.py   The words that rose, and the traits that moved.

To the other kernel families, a text column is only present or missing. So its hundreds of features
do not blur the distances between rows. The sizes and hashes here are part of the saved format.

Glossary
    word       A run of letters, in lower case. In a script without spaces, two adjacent letters.
    trigram    Three adjacent characters, with all but letters taken as spaces.
    trait      A yes or no about one text, such as whether it is in capitals.
    surprise   How rare a text's words or trigrams are among the fitting rows.
"""
