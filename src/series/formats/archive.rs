//! Zip and gzip, unpacked within a limit. The sizes that an archive declares can be false.

use std::io::{self, Cursor, Read, Write};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::Sheet;
use crate::series::error::{ReadError, Result};
use crate::series::limits;

pub type Zip<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// What comes along with the data in a download.
const NO_DATA: &str = "pdf htm html md rtf doc docx png jpg jpeg gif svg xsl xslt xsd css js";

/// What one file has unpacked to, over all its levels.
#[derive(Default)]
pub struct Allowance {
    bytes: u64,
    entries: usize,
    /// Of all its sheets.
    cells: usize,
    text: usize,
}

impl Allowance {
    pub fn hold(&mut self, sheet: Sheet) -> Result<Sheet> {
        let (cells, text) = sheet.size();
        (self.cells, self.text) = (self.cells + cells, self.text + text);
        limits::CELLS.check(self.cells).and(limits::BYTES.check(self.text)).map(|()| sheet)
    }

    fn copy<To: Write>(&mut self, from: impl Read, mut to: To) -> Result<To> {
        let room = (limits::BYTES.0 as u64).saturating_sub(self.bytes);
        self.bytes += io::copy(&mut from.take(room + 1), &mut to).map_err(damaged)?;
        limits::BYTES.check(self.bytes).map(|()| to)
    }

    pub fn gunzip(&mut self, bytes: &[u8]) -> Result<Vec<u8>> {
        self.copy(MultiGzDecoder::new(bytes), Vec::new())
    }

    pub fn open<'a>(&mut self, bytes: &'a [u8]) -> Result<Zip<'a>> {
        let zip = Zip::new(Cursor::new(bytes)).map_err(damaged)?;
        limits::BYTES.check(zip.decompressed_size().unwrap_or(0) + u128::from(self.bytes))?;
        self.entries += zip.len();
        limits::PARTS.check(self.entries).map(|()| zip)
    }

    pub fn entry(&mut self, zip: &mut Zip, index: usize) -> Result<Vec<u8>> {
        self.copy(zip.by_index(index).map_err(damaged)?, Vec::new())
    }

    /// Unpacks everything once without keeping it, before a library that sets no limit does.
    pub fn check(&mut self, zip: &mut Zip) -> Result<()> {
        (0..zip.len()).try_for_each(|index| self.copy(zip.by_index(index).map_err(damaged)?, io::sink()).map(drop))
    }
}

/// The names of the entries that may hold data, in order, each with its index.
pub fn data_entries(zip: &mut Zip) -> Result<Vec<(String, usize)>> {
    let count = zip.len();
    let name =
        |index| Ok((String::from_utf8_lossy(zip.by_index_raw(index).map_err(damaged)?.name_raw()).into(), index));
    let mut entries = (0..count).map(name).collect::<Result<Vec<(String, usize)>>>()?;
    entries.retain(|(path, _)| {
        let name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
        let is_document = name.rsplit_once('.').is_some_and(|(_, ending)| NO_DATA.split(' ').any(|no| no == ending));
        !name.is_empty() && !is_document && ![".", "readme", "licen"].iter().any(|start| name.starts_with(start))
    });
    entries.sort();
    Ok(entries)
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    fault!("the archive is damaged or locked ({cause}); download it again, or unpack it yourself")
}
