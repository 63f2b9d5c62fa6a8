//! The order of the rounds. It follows from the number of participants, the budget and the polls, so it is the same in
//! every daemon.
//!
//! A block is a few steps, one common probe, and a cycle if a poll asks for it. On clean prices a cycle has one round
//! for each participant; on rough ones it has a round for each column of a Hadamard matrix, and one for its opposite.
//! Two wide common probes end the horizon.
//!
//! In a poll, a microgrid says yes by bidding much more, and no by repeating its bid. Whoever sees its price move knows
//! that someone said yes. Each question is put so that yes is the safe answer, since noise sounds like it.

use std::collections::VecDeque;
use std::iter::repeat_n;

use super::hadamard::Hadamard;
use crate::equilibrium::tangent;

/// A probe on clean prices, as a share of a microgrid's size.
pub const NARROW: f64 = 1e-5;
/// The narrow common probe goes down by this share of it. Equal steps would often cross equally many ticks of a
/// rounded price.
const UNEVEN: f64 = 0.786;
/// The common probe on rough prices.
const ROUGH_COMMON: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Question {
    /// Must the slopes be measured?
    Measure,
    /// Are the prices too rough for narrow probes?
    Widen,
    /// Is anyone still short of the tolerance?
    Continue,
    /// Did the wide probes leave it open whether a large deviation pays?
    LookFurther,
}

/// What the microgrids bid. Shares are of each one's own size, and are added to its last plan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Round {
    /// A new plan.
    Step,
    /// The plan to dispatch, since the budget ends.
    LastStep,
    /// All add this share, for the tangent of the price.
    Common(f64),
    /// All add this share, for the price further off.
    Wide(f64),
    /// The participant at this index adds [`NARROW`].
    Alone(usize),
    /// Each adds its own width, with its sign in this round of the cycle.
    Signs(usize),
    Poll(Question),
}

pub struct Protocol {
    pub participants: usize,
    pub is_rough: bool,
    /// Nobody asked to continue.
    pub is_settled: bool,
    hadamard: Hadamard,
    pub has_cycled: bool,
    has_stepped: bool,
    queue: VecDeque<Round>,
}

impl Protocol {
    pub fn new(participants: usize) -> Self {
        Self {
            participants,
            is_rough: false,
            is_settled: false,
            // The row of ones is nobody's: it measures the noise.
            hadamard: Hadamard::with_rows(participants + 1),
            has_cycled: false,
            has_stepped: false,
            queue: [Round::Step, Round::Common(-UNEVEN * NARROW), Round::Poll(Question::Measure)].into(),
        }
    }

    /// The share of wide probes, and of a yes.
    pub fn reach(&self) -> f64 {
        tangent::reach(self.participants as f64)
    }

    /// The steps between two looks at the slopes. They cut the error to about a fifth. Rough prices get twice as
    /// many, since their cycles cost more.
    pub fn block(&self) -> usize {
        (1.2 * (self.participants as f64).sqrt()).ceil() as usize * (1 + usize::from(self.is_rough))
    }

    pub fn cycle_of_signs(&self) -> usize {
        2 * self.hadamard.order()
    }

    /// The second half of a cycle has the opposite signs, which cancels the price's curvature.
    pub fn sign(&self, row: usize, round: usize) -> f64 {
        self.hadamard.sign(row, round / 2) * if round.is_multiple_of(2) { 1.0 } else { -1.0 }
    }

    pub fn is_finished(&self) -> bool {
        self.is_settled && self.queue.is_empty()
    }

    /// After a poll, [`Self::decide`] must come first.
    pub fn next(&mut self) -> Option<Round> {
        self.queue.pop_front()
    }

    /// Leaves out the remaining steps of a block.
    pub fn skip_steps(&mut self) {
        self.queue.retain(|&round| round != Round::Step);
    }

    pub fn decide(&mut self, question: Question, is_yes: bool, rounds_left: usize) {
        let (reach, block) = (self.reach(), self.block());
        let cycle = if self.is_rough { self.cycle_of_signs() } else { self.participants + 1 };
        let mut poll = Question::Continue;
        match (question, is_yes) {
            // A cycle is of use only with steps after it.
            (Question::Measure, true) if cycle + block > rounds_left => {}
            (Question::Measure, true) if self.is_rough => self.queue.extend((0..cycle).map(Round::Signs)),
            (Question::Measure, true) => {
                self.queue.extend((!self.has_cycled).then_some(Round::Wide(reach)));
                self.queue.extend((0..self.participants).map(Round::Alone));
                (self.has_cycled, poll) = (true, Question::Widen);
            }
            (Question::Widen, true) => {
                self.is_rough = true;
                self.queue.push_back(Round::Common(ROUGH_COMMON));
                return self.decide(Question::Measure, true, rounds_left.saturating_sub(1));
            }
            (Question::Measure | Question::Widen, false) => {}
            (Question::Continue, true) => {
                self.queue.extend(repeat_n(Round::Step, block));
                self.queue.push_back(Round::Common(if self.is_rough { ROUGH_COMMON } else { -UNEVEN * NARROW }));
                (self.has_stepped, poll) = (true, Question::Measure);
            }
            (Question::Continue, false) => {
                self.is_settled = true;
                self.queue.extend(self.is_rough.then_some(Round::Common(reach / 2.0)));
                return self.queue.extend([
                    Round::Wide(-reach),
                    Round::Wide(reach),
                    Round::Poll(Question::LookFurther),
                ]);
            }
            (Question::LookFurther, true) => return self.queue.extend([-2.0 * reach, 2.0 * reach].map(Round::Wide)),
            (Question::LookFurther, false) => return,
        }
        if poll == Question::Continue && !self.has_stepped {
            return self.decide(poll, true, rounds_left);
        }
        self.queue.push_back(Round::Poll(poll));
    }
}
