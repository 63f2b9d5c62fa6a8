//! A price as a piecewise polynomial of the total purchase.

/// A price with its first two derivatives.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Local {
    pub price: f64,
    pub slope: f64,
    pub bend: f64,
}

/// A polynomial in `total − centre`, lowest power first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Polynomial {
    pub centre: f64,
    pub coefficients: Vec<f64>,
}

impl Polynomial {
    pub fn line(centre: f64, price: f64, slope: f64) -> Self {
        Self { centre, coefficients: vec![price, slope] }
    }

    pub fn at(&self, total: f64) -> Local {
        let x = total - self.centre;
        self.coefficients.iter().rev().fold(Local::default(), |Local { price, slope, bend }, coefficient| Local {
            price: price * x + coefficient,
            slope: slope * x + price,
            bend: bend * x + 2.0 * slope,
        })
    }

    pub fn tangent(&self, total: f64) -> Self {
        let Local { price, slope, .. } = self.at(total);
        Self::line(total, price, slope)
    }

    /// Adds `factor` times the polynomial with these coefficients and the same centre.
    pub fn add(&mut self, factor: f64, coefficients: &[f64]) {
        self.coefficients.resize(self.coefficients.len().max(coefficients.len()), 0.0);
        self.coefficients.iter_mut().zip(coefficients).for_each(|(sum, term)| *sum += factor * term);
    }
}

/// Pieces that meet at rising `corners`, of which there is one fewer. A step is a short, steep piece.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    pub corners: Vec<f64>,
    pub pieces: Vec<Polynomial>,
}

impl From<Polynomial> for Curve {
    fn from(piece: Polynomial) -> Self {
        Self { corners: Vec::new(), pieces: vec![piece] }
    }
}

impl Curve {
    /// Lets `piece` take over from the total `from` on.
    pub fn continue_with(&mut self, from: f64, piece: Polynomial) {
        self.corners.push(from);
        self.pieces.push(piece);
    }

    /// A corner belongs to the piece on its left.
    pub fn piece_at(&self, total: f64) -> usize {
        self.corners.partition_point(|&corner| corner < total)
    }

    pub fn at(&self, total: f64) -> Local {
        self.pieces[self.piece_at(total)].at(total)
    }

    /// The area under it from a total of zero: what the system spends, if the price is its marginal cost.
    pub fn integral(&self, total: f64) -> f64 {
        let (low, high) = (total.min(0.0), total.max(0.0));
        let area = |(k, Polynomial { centre, coefficients }): (usize, &Polynomial)| {
            let from = k.checked_sub(1).map_or(low, |k| self.corners[k].clamp(low, high));
            let to = self.corners.get(k).map_or(high, |corner| corner.clamp(low, high));
            let term = |(factor, power): (&f64, i32)| {
                factor * ((to - centre).powi(power) - (from - centre).powi(power)) / f64::from(power)
            };
            coefficients.iter().zip(1..).map(term).sum::<f64>()
        };
        total.signum() * self.pieces.iter().enumerate().map(area).sum::<f64>()
    }

    /// The slopes to the left and right of a corner.
    pub fn slopes_around(&self, corner: usize) -> (f64, f64) {
        let total = self.corners[corner];
        (self.pieces[corner].at(total).slope, self.pieces[corner + 1].at(total).slope)
    }
}
