//! XML as a tree of bounded size. A document type is refused, and with it every entity.

use roxmltree::{Document, Error, Node, ParsingOptions};

use crate::series::error::{ReadError, Result};
use crate::series::limits;

pub fn parse(text: &str) -> Result<Document<'_>> {
    let options = ParsingOptions { allow_dtd: false, nodes_limit: limits::NODES.0 as u32, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|error| match error {
        Error::NodesLimitReached => limits::NODES.exceeded(),
        Error::DtdDetected => ReadError::new("the XML declares a document type, which is not read; remove its DOCTYPE"),
        error => fault!("the XML is damaged ({:.200}); download it again", error.to_string()),
    })?;
    if document.descendants().any(|node| node.ancestors().nth(limits::DEPTH).is_some()) {
        return Err(limits::too_deep(limits::DEPTH));
    }
    Ok(document)
}

/// The elements of a name below `node`, in any namespace.
pub fn all<'a, 'text>(node: Node<'a, 'text>, name: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    node.descendants().filter(move |inner| inner.tag_name().name().eq_ignore_ascii_case(name))
}

pub fn child<'a, 'text>(node: Node<'a, 'text>, name: &str) -> Option<Node<'a, 'text>> {
    node.children().find(|child| child.tag_name().name() == name)
}

pub fn child_text<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    child(node, name)?.text().map(str::trim)
}
