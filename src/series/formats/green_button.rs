//! Green Button (ESPI): an Atom feed whose blocks of readings link, by way of a meter reading, to their type.

use std::collections::HashMap;

use indexmap::IndexSet;
use roxmltree::Node;

use super::Sheet;
use super::channels::{self, Reading};
use super::xml::{self, all, child, child_text};
use crate::series::error::{ReadError, Result, quoted};
use crate::series::limits;
use crate::series::zone::utc_text;

pub fn parse(text: &str) -> Result<Sheet> {
    let document = xml::parse(text)?;
    let links = Links::of(document.root());
    let (mut names, mut series, mut blocks, mut latest) = (IndexSet::new(), IndexSet::new(), Vec::new(), None);
    for node in document.descendants() {
        match node.tag_name().name() {
            "ReadingType" => latest = Some(node),
            "IntervalBlock" => {
                let (owner, kind) = links.follow(node).unzip();
                let kind = kind.or(latest).or(links.first_type);
                let Some(name) = kind.map_or(Some("value".into()), channel_name) else { continue };
                let number = series.insert_full(owner.or(kind).map(|node| node.id())).0 + 1;
                blocks.push((node, kind, names.insert_full(name).0, format!("series {number}")));
            }
            _ => {}
        }
    }
    if blocks.is_empty() {
        return Err(ReadError::new("the XML holds no Green Button readings of electricity; export the data as CSV"));
    }
    let mut sheet = channels::sheet("Green Button XML", "series", &Vec::from_iter(names))?;
    let (mut line, mut counted) = (1, 0);
    for (block, kind, channel, meter) in &blocks {
        let of_kind = |name| number(*kind, name);
        let power = of_kind("powerOfTenMultiplier").unwrap_or(0.0);
        let mut next = number(child(*block, "interval"), "start");
        for reading in block.children().filter(|node| node.tag_name().name() == "IntervalReading") {
            let at = reading.range().start.max(counted);
            line += text[counted..at].matches('\n').count();
            counted = at;
            let fault = |cause: String| ReadError::new(format!("line {line}: {cause}; download the file again"));
            let period = child(reading, "timePeriod");
            let start = period.map_or(next, |_| number(period, "start"));
            let length = number(period, "duration").or(of_kind("intervalLength"));
            let (start, length) = start.zip(length).ok_or_else(|| fault("the reading has no time".into()))?;
            next = Some(start + length);
            let value = child_text(reading, "value").filter(|text| !text.is_empty());
            let value =
                value.map(|text| text.parse::<f64>().map_err(|_| fault(format!("{} is no number", quoted(text)))));
            let value = value.transpose()?.map(|value| value * 10_f64.powf(power));
            let [start, end] = &[start, start + length].map(|time| utc_text(time as i64));
            channels::push(&mut sheet, Reading { line, meter, start, end, channel: *channel, value })?;
        }
    }
    Ok(sheet)
}

fn number(node: Option<Node>, name: &str) -> Option<f64> {
    child_text(node?, name)?.parse().ok()
}

/// The header of a type of reading, from the standard's codes. None if it is not of electricity.
fn channel_name(kind: Node) -> Option<String> {
    let code = |name| child_text(kind, name).unwrap_or_default();
    let flow = match code("flowDirection") {
        "4" => "net",
        "19" => "received",
        "" | "0" | "1" => "delivered",
        other => &format!("flow {other}"),
    };
    let is_electric = ["", "0", "1", "2"].contains(&code("commodity"));
    is_electric.then_some(match code("uom") {
        "72" => format!("{flow} [Wh]"),
        "38" => format!("{flow} demand [W]"),
        _ => return None,
    })
}

/// Each meter reading with its type, under the addresses by which a block may name it.
struct Links<'a, 'text> {
    owners: HashMap<&'a str, (Node<'a, 'text>, Node<'a, 'text>)>,
    first_type: Option<Node<'a, 'text>>,
}

impl<'a, 'text> Links<'a, 'text> {
    fn of(root: Node<'a, 'text>) -> Self {
        let types = all(root, "ReadingType").flat_map(|kind| addresses(kind, "self").map(move |own| (own, kind)));
        let (types, mut owners): (HashMap<_, _>, _) = (types.collect(), HashMap::new());
        for owner in all(root, "MeterReading") {
            if let Some(&kind) = addresses(owner, "related").find_map(|address| types.get(address)) {
                owners
                    .extend(addresses(owner, "self").chain(addresses(owner, "related")).map(|at| (at, (owner, kind))));
            }
        }
        Self { owners, first_type: all(root, "ReadingType").next() }
    }

    fn follow(&self, block: Node<'a, 'text>) -> Option<(Node<'a, 'text>, Node<'a, 'text>)> {
        let with_parents = |address: &'a str| {
            std::iter::successors(Some(address), |address| Some(address.rsplit_once('/')?.0)).take(3)
        };
        let mut known = addresses(block, "up").chain(addresses(block, "self")).flat_map(with_parents);
        known.find_map(|address| self.owners.get(address)).copied()
    }
}

/// The links of the entry that holds `node`.
fn addresses<'a, 'text>(node: Node<'a, 'text>, relation: &'static str) -> impl Iterator<Item = &'a str> {
    let entry = node.ancestors().find(|outer| outer.tag_name().name() == "entry");
    let links = entry.into_iter().flat_map(|entry| entry.children().take(limits::DEPTH));
    links.filter(move |link| link.attribute("rel") == Some(relation)).filter_map(|link| link.attribute("href"))
}
