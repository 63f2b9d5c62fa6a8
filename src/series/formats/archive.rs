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

/// What one file may still unpack to, over all its levels.
pub struct Allowance {
    bytes: u64,
    entries: usize,
    /// Of all its sheets.
    cells: usize,
    text: usize,
}

impl Allowance {
    pub fn new() -> Self {
        Self { bytes: limits::BYTES, entries: limits::PARTS, cells: limits::CELLS, text: limits::BYTES as usize }
    }

    pub fn hold(&mut self, sheet: Sheet) -> Result<Sheet> {
        let (cells, text) = sheet.size();
        self.cells = self.cells.checked_sub(cells).ok_or_else(|| limits::exceeded("cells", limits::CELLS))?;
        self.text = self.text.checked_sub(text).ok_or_else(limits::too_many_bytes)?;
        Ok(sheet)
    }

    fn copy(&mut self, from: impl Read, to: &mut impl Write) -> Result<()> {
        let size = io::copy(&mut from.take(self.bytes + 1), to).map_err(damaged)?;
        self.bytes = self.bytes.checked_sub(size).ok_or_else(limits::too_many_bytes)?;
        Ok(())
    }

    pub fn gunzip(&mut self, bytes: &[u8]) -> Result<Vec<u8>> {
        let mut unpacked = Vec::new();
        self.copy(MultiGzDecoder::new(bytes), &mut unpacked).map(|()| unpacked)
    }

    pub fn open<'a>(&mut self, bytes: &'a [u8]) -> Result<Zip<'a>> {
        let zip = Zip::new(Cursor::new(bytes)).map_err(damaged)?;
        if zip.decompressed_size().is_some_and(|size| size > u128::from(self.bytes)) {
            return Err(limits::too_many_bytes());
        }
        self.entries = self.entries.checked_sub(zip.len()).ok_or_else(limits::too_many_parts)?;
        Ok(zip)
    }

    pub fn entry(&mut self, zip: &mut Zip, index: usize) -> Result<Vec<u8>> {
        let mut unpacked = Vec::new();
        self.copy(zip.by_index(index).map_err(damaged)?, &mut unpacked).map(|()| unpacked)
    }

    /// Unpacks everything once without keeping it, before a library that sets no limit does.
    pub fn check(&mut self, zip: &mut Zip) -> Result<()> {
        (0..zip.len()).try_for_each(|index| self.copy(zip.by_index(index).map_err(damaged)?, &mut io::sink()))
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
    ReadError::new(format!("the archive is damaged or locked ({cause}); download it again, or unpack it yourself"))
}
