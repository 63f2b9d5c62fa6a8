//! A piece of a bill: `value + slope·(p − from) + curvature/2·(p − from)²` for `from ≤ p ≤ to`.

#[derive(Clone, Copy, Debug, Default)]
pub struct Parabola {
    pub from: f64,
    pub to: f64,
    /// The bill and its slope at `from`.
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Parabola {
    pub fn through(from: f64, to: f64, [value, middle, end]: [f64; 3]) -> Self {
        let (width, sag) = (to - from, value + end - 2.0 * middle);
        if width <= 0.0 {
            return Self { from, to, value, slope: 0.0, curvature: 0.0 };
        }
        let sag = if sag.abs() > 1e-14 * value.abs().max(end.abs()) { sag } else { 0.0 };
        Self { from, to, value, slope: (end - value - 2.0 * sag) / width, curvature: 4.0 * sag / (width * width) }
    }

    pub fn at(&self, purchase: f64) -> f64 {
        let step = purchase - self.from;
        self.value + step * (self.slope + self.curvature / 2.0 * step)
    }

    pub fn slope_at(&self, purchase: f64) -> f64 {
        self.slope + self.curvature * (purchase - self.from)
    }

    pub fn part(&self, from: f64, to: f64) -> Self {
        Self { from, to, value: self.at(from), slope: self.slope_at(from), curvature: self.curvature }
    }

    /// Its chord, if it is concave.
    pub fn convex(&self) -> Self {
        let chord = Self { slope: self.slope_at(self.from.midpoint(self.to)), curvature: 0.0, ..*self };
        if self.curvature < 0.0 { chord } else { *self }
    }

    /// The purchase at which the bill, less `worth` for each unit, is least.
    pub fn cheapest(&self, worth: f64) -> f64 {
        match self.convex() {
            Self { from, to, slope, curvature, .. } if curvature > 0.0 => {
                (from + (worth - slope) / curvature).max(from).min(to)
            }
            Self { from, to, slope, .. } => {
                if worth > slope {
                    to
                } else {
                    from
                }
            }
        }
    }

    pub fn least_net(&self, worth: f64) -> f64 {
        let purchase = self.cheapest(worth);
        self.at(purchase) - worth * purchase
    }
}
