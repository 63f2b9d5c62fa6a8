//! Charts as self-contained SVG, and the page that holds them.
//!
//! A chart is complete without scripts. The page's script only adds values on hover and a link to save it.

mod axis;
mod bars;
mod drawing;
mod number;
mod page;

pub use axis::Axis;
pub use bars::bars;
pub use number::number;
pub use page::page;

/// The Okabe-Ito palette, whose colours stay apart under the common kinds of colour blindness.
pub mod colour {
    pub const BLUE: &str = "#0072b2";
    pub const ORANGE: &str = "#e69f00";
    pub const GREEN: &str = "#009e73";
    pub const PURPLE: &str = "#cc79a7";
    pub const VERMILLION: &str = "#d55e00";
    pub const SKY: &str = "#56b4e9";
    /// From Paul Tol's palette: a dark partner for purple.
    pub const BLACK: &str = "#000000";
}

const LINE_COLOURS: [&str; 7] =
    [colour::BLUE, colour::ORANGE, colour::GREEN, colour::PURPLE, colour::VERMILLION, colour::SKY, colour::BLACK];
const DASHES: [&str; 5] = ["none", "7 3", "2 2", "9 3 2 3", "4 4"];

/// How values over a slot axis are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    /// Stacked on the earlier areas above zero.
    Above,
    /// Stacked downwards from zero. The values are sizes, so not negative.
    Below,
    /// Level through each slot.
    Steps,
    /// Straight lines between points; on a slot axis they stand at the slots' ends.
    Line,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Style {
    pub shape: Shape,
    pub colour: &'static str,
    pub dashes: &'static str,
}

impl Style {
    pub fn solid(shape: Shape, colour: &'static str) -> Self {
        Self { shape, colour, dashes: DASHES[0] }
    }

    /// Neighbours in this sequence differ in colour and in dashes, so they also differ in grey print.
    pub fn nth(shape: Shape, index: usize) -> Self {
        Self { shape, colour: LINE_COLOURS[index % LINE_COLOURS.len()], dashes: DASHES[index % DASHES.len()] }
    }
}

struct Mark {
    name: String,
    style: Style,
    x: Vec<f64>,
    y: Vec<f64>,
}

pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    marks: Vec<Mark>,
    /// The whole width, and the height of the plotted area.
    size: (f64, f64),
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, marks: Vec::new(), size: (960.0, 380.0) }
    }

    pub fn size(self, width: f64, height: f64) -> Self {
        Self { size: (width, height), ..self }
    }

    /// Adds a line in the next style. Points that the axes cannot show are left out.
    pub fn line(mut self, name: impl Into<String>, points: &[(f64, f64)]) -> Self {
        let (x, y) = points.iter().filter(|(x, y)| self.x.shows(*x) && self.y.shows(*y)).copied().unzip();
        self.marks.push(Mark { name: name.into(), style: Style::nth(Shape::Line, self.marks.len()), x, y });
        self
    }

    /// Adds one value for each slot of an [`Axis::slots`].
    pub fn slots(mut self, name: impl Into<String>, style: Style, values: Vec<f64>) -> Self {
        let ends = (1..=values.len()).map(|end| end as f64).collect();
        self.marks.push(Mark { name: name.into(), style, x: ends, y: values });
        self
    }

    pub fn svg(&self) -> String {
        drawing::draw(self)
    }

    /// The range of heights that the marks reach once they are stacked.
    pub fn extent(&self) -> Option<(f64, f64)> {
        axis::extent(self.heights().iter().flatten().copied())
    }

    fn heights(&self) -> Vec<Vec<f64>> {
        let (mut above, mut below) = (Vec::new(), Vec::new());
        let pile = |stack: &mut Vec<f64>, values: &[f64], sign: f64| {
            stack.resize(values.len(), 0.0);
            stack.iter_mut().zip(values).for_each(|(top, value)| *top += sign * value);
            stack.clone()
        };
        let height = |mark: &Mark| match mark.style.shape {
            Shape::Above => pile(&mut above, &mark.y, 1.0),
            Shape::Below => pile(&mut below, &mark.y, -1.0),
            Shape::Steps | Shape::Line => mark.y.clone(),
        };
        self.marks.iter().map(height).collect()
    }
}

#[cfg(test)]
mod tests;
