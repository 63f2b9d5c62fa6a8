//! How a microgrid came through the times in which it could import nothing.

use serde::Serialize;

use crate::operation::ledger::{Book, Extra};

/// A smaller share of the demand is rounding.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Outages {
    pub count: usize,
    pub hours: f64,
    pub energy_lost: f64,
    /// From the start of each until it first shed demand, summed.
    pub hours_survived: f64,
    /// Those in which it shed nothing.
    pub survived: usize,
}

impl Outages {
    /// `None` if there were none. A microgrid that is never connected has none.
    pub fn of(books: &[Book], hours: f64) -> Option<Self> {
        let mut all = Self::default();
        for (book, flags) in
            books.iter().filter_map(|book| Some((book, book.extra(Extra::Outage).filter(|x| x.contains(&0.0))?)))
        {
            let mut end = 0;
            for run in flags.chunk_by(|a, b| a == b) {
                let slots = end..end + run.len();
                end = slots.end;
                if run[0] == 1.0 {
                    let served = slots.clone().take_while(|&t| book.shed[t] <= ROUNDING * book.demand[t].abs()).count();
                    (all.count, all.survived) = (all.count + 1, all.survived + usize::from(served == run.len()));
                    all.hours += hours * run.len() as f64;
                    all.hours_survived += hours * served as f64;
                    all.energy_lost += hours * book.shed[slots].iter().sum::<f64>();
                }
            }
        }
        (all.count > 0).then_some(all)
    }
}
