"""The fusion center: aligns the reports, decides by the likelihood ratio test, and plans. `center` is the way in."""
