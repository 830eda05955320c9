"""Watch a deployed classifier's errors, as its labels come in.

A model reads scikit-learn's handwritten digits. After 600 images the scanner loses
two columns of pixels.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.utils import shuffle

from skqcd import RobustCUSUM, WindowBounds
from skqcd.planning import expected_delay
from skqcd.plots import DetectionDisplay

images, digits = shuffle(*load_digits(return_X_y=True), random_state=0)
model = LogisticRegression(max_iter=2000).fit(images[:500], digits[:500])
validation_errors = model.predict(images[500:900]) != digits[500:900]

# One error is a large step for a rare event, so ask for a smaller shift than 1 sd.
detector = RobustCUSUM(
    "bernoulli",
    bounds=WindowBounds(min_shift=0.5),
    direction="up",
    arl=10_000,
    threshold="calibrated",
).fit(validation_errors)
print(f"Error rate in validation: {validation_errors.mean():.1%}")
print(
    f"A rise of 1 sd would take {expected_delay(detector, 1).value:.0f} images to find"
)

live, truth = images[900:].copy(), digits[900:]
live.reshape(-1, 8, 8)[600:, :, 5:7] = 0
errors = model.predict(live) != truth
for batch in np.array_split(errors, 30):
    for alarm in detector.update_predict(batch).itertuples():
        print(f"Alarm at image {alarm.ilocs}: more errors since {alarm.onset_iloc}")

DetectionDisplay.from_estimator(detector, errors).figure_.savefig(
    "classifier_errors.png"
)
