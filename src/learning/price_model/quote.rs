//! What the market answered in one slot.

use serde::{Deserialize, Serialize};

/// Prices that differ by less than this share are one price.
const SAME_PRICE: f64 = 1e-7;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quote {
    /// By microgrid, or only the total.
    pub purchases: Vec<f64>,
    /// By microgrid, or one for all.
    pub prices: Vec<f64>,
    /// How many quotes this one is the mean of.
    pub weight: f64,
}

impl Quote {
    /// One slot of purchases and prices that are given by microgrid.
    pub fn of_slot(purchases: &[Vec<f64>], prices: &[Vec<f64>], slot: usize) -> Self {
        let column = |rows: &[Vec<f64>]| rows.iter().map(|row| row[slot]).collect::<Vec<_>>();
        let mut prices = column(prices);
        if prices.iter().all(|price| (price - prices[0]).abs() <= SAME_PRICE * price.abs()) {
            prices.truncate(1);
        }
        Self { purchases: column(purchases), prices, weight: 1.0 }
    }

    pub fn total(&self) -> f64 {
        self.purchases.iter().sum()
    }

    pub fn is_nodal(&self) -> bool {
        self.prices.len() > 1
    }

    pub fn price_of(&self, h: usize) -> f64 {
        self.prices[if self.is_nodal() { h } else { 0 }]
    }

    pub fn mean_price(&self) -> f64 {
        self.prices.iter().sum::<f64>() / self.prices.len() as f64
    }

    /// The same quote with higher prices. `shift` is by microgrid, or one for all.
    pub fn shifted(&self, shift: &[f64]) -> Self {
        let count = self.prices.len().max(shift.len());
        let prices = (0..count).map(|h| self.price_of(h) + shift[h.min(shift.len() - 1)]).collect();
        Self { prices, purchases: self.purchases.clone(), weight: self.weight }
    }

    pub fn is_finite(&self) -> bool {
        self.prices.iter().all(|price| price.is_finite()) && self.total().is_finite()
    }

    fn absorb(&mut self, other: &Self) {
        let share = other.weight / (self.weight + other.weight);
        let between = |own: f64, other: f64| own + share * (other - own);
        let count = self.prices.len().max(other.prices.len());
        self.prices = (0..count).map(|h| between(self.price_of(h), other.price_of(h))).collect();
        self.purchases.iter_mut().zip(&other.purchases).for_each(|(own, &other)| *own = between(*own, other));
        self.weight += other.weight;
    }
}

/// Shortens a list of noisy quotes by replacing close ones with their mean.
pub fn average_down(quotes: &mut Vec<Quote>, limit: usize) {
    while quotes.len() > limit {
        let loss = |&(i, j): &(usize, usize)| {
            let (a, b) = (&quotes[i], &quotes[j]);
            let apart: f64 = a.purchases.iter().zip(&b.purchases).map(|(a, b)| (a - b).powi(2)).sum();
            apart * a.weight * b.weight / (a.weight + b.weight)
        };
        let pairs = (0..quotes.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
        let Some((_, (i, j))) = pairs.map(|pair| (loss(&pair), pair)).min_by(|a, b| a.0.total_cmp(&b.0)) else {
            return;
        };
        let earlier = quotes.remove(i);
        quotes[j - 1].absorb(&earlier);
    }
}

/// The quotes of one slot, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// From earlier horizons, so the market may have changed since.
    pub old: Vec<Quote>,
    pub fresh: Vec<Quote>,
    /// How many quotes `fresh` stands for.
    pub quoted: usize,
    /// How far the old quotes were off when they were last checked.
    pub drift: f64,
}

impl Evidence {
    /// Noisy quotes are averaged to a few, and exact ones only when there are very many.
    pub fn add(&mut self, quote: Quote, is_noisy: bool) {
        let directions = if self.is_nodal() { quote.purchases.len() } else { 0 };
        average_down(&mut self.fresh, directions + if is_noisy { 11 } else { 64 });
        self.fresh.push(quote);
        self.quoted += 1;
    }
    pub fn all(&self) -> impl Iterator<Item = &Quote> + Clone {
        self.old.iter().chain(&self.fresh)
    }

    pub fn is_nodal(&self) -> bool {
        self.all().any(Quote::is_nodal)
    }
}
