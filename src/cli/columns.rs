//! Tables for a terminal.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

/// Prints rows under a header, the first column to the left and the others to the right.
pub fn print(out: &mut impl Write, header: &[String], rows: &[Vec<String>]) -> io::Result<()> {
    let lines = || [header].into_iter().chain(rows.iter().map(Vec::as_slice));
    let width = |column: usize| lines().map(|line| line[column].width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    for line in lines() {
        for (column, (cell, &width)) in line.iter().zip(&widths).enumerate() {
            // The formatter's own padding counts characters, of which some are twice as wide and some have no width.
            let padding = " ".repeat(width - cell.width());
            if column == 0 { write!(out, "{cell}{padding}") } else { write!(out, "  {padding}{cell}") }?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Formats numbers alike, with the decimals that show four digits of the largest of `values`.
pub fn format_like(values: impl IntoIterator<Item = f64>) -> impl Fn(f64) -> String {
    let largest = values.into_iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let decimals = if largest < 1e-9 { 0.0 } else { (3.0 - largest.log10().floor()).clamp(0.0, 9.0) };
    move |value| {
        let is_zero = value.abs() < 0.5 * 0.1_f64.powf(decimals);
        format!("{:.*}", decimals as usize, if is_zero { 0.0 } else { value })
    }
}

/// `1 slot`, `2 slots`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    #[test]
    fn wide_letters_and_loose_accents_keep_the_columns_straight() {
        let (row, mut out) = (|name: &str| vec![name.to_owned(), "1".to_owned()], Vec::new());
        super::print(&mut out, &row("name"), &[row("東京"), row("Su\u{308}d")]).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "name  1\n東京  1\nSu\u{308}d   1\n");
    }
}
