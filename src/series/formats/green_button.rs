//! Green Button (ESPI): an Atom feed whose blocks of readings link, by way of a meter reading, to their type.

use std::collections::HashMap;

use indexmap::{IndexMap, IndexSet};
use roxmltree::Node;

use super::Sheet;
use super::channels::{self, Reading};
use super::xml::{self, all, child, child_text};
use crate::series::error::{ReadError, Result};
use crate::series::limits;
use crate::series::zone::utc_text;

/// In a header, this makes the reader take differences.
const DIAL: &str = " (cumulative)";

/// The readings of one type at one usage point.
struct Series<'a, 'text> {
    point: Option<Node<'a, 'text>>,
    /// The flow, what is measured of it, and the unit.
    name: [String; 3],
    exponent: i32,
    /// Line, start, end and value.
    readings: Vec<(usize, i64, i64, &'a str)>,
}

impl Series<'_, '_> {
    /// Whether `other` tells the same flow of the same time in more detail than these totals or dial readings do.
    fn gives_way_to(&self, other: &Self) -> bool {
        let extent = |series: &Self| {
            let (from, to) =
                (series.readings.iter().map(|one| one.1).min()?, series.readings.iter().map(|one| one.2).max()?);
            Some((from, to, (series.readings[0].2.saturating_sub(series.readings[0].1), !series.name[1].is_empty())))
        };
        let is_alike = self.point == other.point && self.name[0] == other.name[0] && self.name[2] == other.name[2];
        is_alike
            && extent(self).zip(extent(other)).is_some_and(|(own, its)| its.2 < own.2 && its.0 < own.1 && own.0 < its.1)
    }
}

pub fn parse(text: &str) -> Result<Sheet> {
    let document = xml::parse(text)?;
    let [types, owners, points] =
        ["ReadingType", "MeterReading", "UsagePoint"].map(|name| by_address(document.root(), name));
    let (mut found, mut line, mut counted) = (IndexMap::new(), 1, 0);
    // Without links, a block belongs to the type and the usage point before it.
    let [mut latest_type, mut latest_point] =
        ["ReadingType", "UsagePoint"].map(|name| all(document.root(), name).next());
    for block in document.descendants() {
        match block.tag_name().name() {
            "ReadingType" => latest_type = Some(block),
            "UsagePoint" => latest_point = Some(block),
            _ => {}
        }
        if block.tag_name().name() != "IntervalBlock" {
            continue;
        }
        let owner = above(block, &owners);
        let kind =
            owner.and_then(|owner| addresses(owner, "related").find_map(|at| types.get(at).copied())).or(latest_type);
        let point = above(owner.unwrap_or(block), &points).or(latest_point);
        let Some(name) = name(kind, point) else { continue };
        let exponent = number(kind, "powerOfTenMultiplier").unwrap_or(0.0) as i32;
        let series = found.entry((owner.map(|node| node.id()), kind.map(|node| node.id())));
        let series = series.or_insert(Series { point, name, exponent, readings: Vec::new() });
        let mut next = number(child(block, "interval"), "start");
        for reading in block.children().filter(|node| node.tag_name().name() == "IntervalReading") {
            let at = reading.range().start.max(counted);
            (line, counted) = (line + text[counted..at].matches('\n').count(), at);
            let period = child(reading, "timePeriod");
            let start = period.map_or(next, |_| number(period, "start"));
            let length = number(period, "duration").or(number(kind, "intervalLength"));
            let untimed = || fault!("line {line}: the reading has no time; download the file again");
            let (start, length) = start.zip(length).ok_or_else(untimed)?;
            next = Some(start + length);
            let value = child_text(reading, "value").unwrap_or_default();
            series.readings.push((line, start as i64, (start + length) as i64, value));
        }
        limits::SERIES.check(found.len())?;
    }
    let kept = (1..).zip(found.values()).filter(|(_, series)| !found.values().any(|other| series.gives_way_to(other)));
    let mut names = IndexSet::new();
    let kept: Vec<_> =
        kept.map(|(number, series)| (number, series, names.insert_full(series.name.concat()).0)).collect();
    if kept.is_empty() {
        let cause = "the XML holds no Green Button readings of electric energy or mean power; export those, or a CSV";
        return Err(ReadError::new(cause));
    }
    let mut sheet = channels::sheet("Green Button XML", "series", &Vec::from_iter(names))?;
    for (number, &Series { exponent, ref readings, ref name, .. }, channel) in kept {
        let meter = &format!("series {number}");
        for &(line, start, end, value) in readings {
            // A dial's reading may have no duration.
            let [start, end] = &[start.saturating_sub(i64::from(start == end && name[1] == DIAL)), end].map(utc_text);
            channels::push(&mut sheet, Reading { line, meter, start, end, channel, value, exponent })?;
        }
    }
    Ok(sheet)
}

fn number(node: Option<Node>, name: &str) -> Option<f64> {
    child_text(node?, name)?.parse().ok()
}

/// The header of a type of reading, from the standard's codes. None unless it is electric energy or mean power.
fn name(kind: Option<Node>, point: Option<Node>) -> Option<[String; 3]> {
    let code = |name| number(kind, name).unwrap_or(0.0) as i64;
    let flow = match code("flowDirection") {
        _ if kind.is_none() => "value",
        4 => "net",
        19 => "received",
        0 | 1 => "delivered",
        other => &format!("flow {other}"),
    };
    let service = number(point.and_then(|point| child(point, "ServiceCategory")), "kind");
    let is_electric = [1, 2].contains(&code("commodity")) || (code("commodity") == 0 && service.unwrap_or(0.0) == 0.0);
    // Others are such as the highest demand, or a dial of it.
    let is_mean = [0, 2, 12].contains(&code("dataQualifier"));
    let is_dial = [1, 2, 3, 9].contains(&code("accumulationBehaviour"));
    let (what, unit) = match (code("uom"), is_dial) {
        _ if kind.is_none() => ("", ""),
        (72, true) => (DIAL, " [Wh]"),
        (72, false) => ("", " [Wh]"),
        (38, false) => (" demand", " [W]"),
        _ => return None,
    };
    (is_electric && is_mean).then(|| [flow, what, unit].map(String::from))
}

/// The elements of a name, under the addresses by which other entries may name them.
fn by_address<'a, 'text>(root: Node<'a, 'text>, name: &'static str) -> HashMap<&'a str, Node<'a, 'text>> {
    let named = |node| addresses(node, "related").chain(addresses(node, "self")).map(move |address| (address, node));
    all(root, name).flat_map(named).collect()
}

/// The one among `known` whose address is that of `node`, or lies above it.
fn above<'a, 'text>(node: Node<'a, 'text>, known: &HashMap<&str, Node<'a, 'text>>) -> Option<Node<'a, 'text>> {
    let with_parents =
        |address: &'a str| std::iter::successors(Some(address), |address| Some(address.rsplit_once('/')?.0)).take(3);
    let own = addresses(node, "up").chain(addresses(node, "self"));
    own.flat_map(with_parents).find_map(|address| known.get(address).copied())
}

/// The links of the entry that holds `node`.
fn addresses<'a, 'text>(node: Node<'a, 'text>, relation: &'static str) -> impl Iterator<Item = &'a str> {
    let entry = node.ancestors().find(|outer| outer.tag_name().name() == "entry");
    let links = entry.into_iter().flat_map(|entry| entry.children().take(limits::DEPTH));
    links.filter(move |link| link.attribute("rel") == Some(relation)).filter_map(|link| link.attribute("href"))
}
