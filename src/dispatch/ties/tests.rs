//! The presolve and the rest together, against Clarabel on the whole face.

use super::face::{Face, Free};
use crate::dispatch::tests::oracle::{Program, Verdict};
use crate::dispatch::tests::random::Draw;
use crate::numerics::kernel::{Position, Rows};

const COUNT: usize = 30;

/// Short rows on near variables, some of them repeated or ranges. The first answer is zero.
fn rows(draw: &mut Draw) -> Rows {
    let mut rows = Rows::new(vec![0.25, 0.75]);
    rows.add_variables((0..COUNT as u32).map(|x| Position { block: Some(x % 2), slot: x / 4 }));
    for _ in 0..draw.one_of(&[8, 16, 24]) {
        let first = draw.between(0.0, COUNT as f64 - 6.0) as usize;
        let term = |draw: &mut Draw| (first + draw.between(0.0, 6.0) as usize, draw.one_of(&[1.0, -1.0, 0.5, -0.9]));
        let terms: Vec<_> = (0..draw.one_of(&[1, 2, 2, 2, 3, 3, 4])).map(|_| term(draw)).collect();
        let (low, high) = draw.one_of(&[(0.0, 0.0), (0.0, 0.0), (-0.2, 0.1), (f64::NEG_INFINITY, 0.0)]);
        for scale in 1..=draw.one_of(&[1, 1, 1, 2]) {
            terms.iter().for_each(|&(x, factor)| rows.add_term(x, factor * f64::from(scale)));
            rows.end_row(low, high);
        }
    }
    rows
}

#[test]
fn random_faces_cost_what_clarabel_finds() {
    for seed in 0..300 {
        let mut draw = Draw::odd(seed);
        let rows = rows(&mut draw);
        let free = |variable| {
            let steps = (-draw.number(0.1, 1.0, &[0.0]), draw.between(0.1, 1.0));
            Free { variable, steps, preference: draw.number(-1.0, 1.0, &[0.0, 1.0]) }
        };
        let free: Vec<_> = (0..COUNT).filter(|x| x % 7 != 0).map(free).collect();
        let steps = Face::new(&rows, |_| false, &free, &[0.0; COUNT]).solve().unwrap();

        let (mut oracle, mut found, mut cost) = (Program::default(), [0.0; COUNT], 0.0);
        for (variable, value) in found.iter_mut().enumerate() {
            let own = free.iter().zip(&steps).find(|(x, _)| x.variable == variable);
            let (bounds, preference, step) =
                own.map_or(((0.0, 0.0), 0.0, 0.0), |(x, &step)| (x.steps, x.preference, step));
            oracle.variable(bounds, 0.0, preference * rows.share(variable));
            assert!((bounds.0 - 1e-9..=bounds.1 + 1e-9).contains(&step), "seed {seed}");
            (*value, cost) = (step, cost + preference * rows.share(variable) * step);
        }
        for row in 0..rows.count() {
            let (terms, (low, high)) =
                (rows.terms(row).iter().map(|&(x, factor)| (x as usize, factor)), rows.bounds(row));
            let sum: f64 = terms.clone().map(|(x, factor)| factor * found[x]).sum();
            assert!((low - 1e-9..=high + 1e-9).contains(&sum), "seed {seed}, row {row}: {sum}");
            oracle.within(terms.collect(), low, high);
        }
        let Verdict::Solved { objective, .. } = oracle.solve() else { panic!("seed {seed}: Clarabel has no answer") };
        assert!((cost - objective).abs() < 1e-6, "seed {seed}: {cost} against {objective}");
    }
}
