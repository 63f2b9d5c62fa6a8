//! Result tables, written batch by batch.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use polars::prelude::{CsvWriter, DataFrame, Float64Chunked, IntoColumn, PolarsResult, SerWriter};
use polars_arrow::array::{ArrayRef, PrimitiveArray, Utf8ViewArray};
use polars_arrow::datatypes::{ArrowDataType, ArrowSchema, Field, TimeUnit};
use polars_arrow::record_batch::RecordBatchT;
use polars_parquet::write::{
    CompressionOptions, Encoding, FileWriter, StatisticsOptions, Version, WriteOptions, row_group_iter,
};
use serde::{Deserialize, Serialize};

use crate::series::utc_text;

const PARQUET: WriteOptions = WriteOptions {
    statistics: StatisticsOptions {
        min_value: false,
        max_value: false,
        distinct_count: false,
        null_count: true,
        binary_statistics_truncate_length: None,
    },
    version: Version::V1,
    compression: CompressionOptions::Zstd(None),
    data_page_size: None,
};

/// The file format of a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Csv,
    Parquet,
}

impl Format {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        }
    }
}

/// The cells of one column in one batch.
#[derive(Clone, Debug)]
pub enum Column<'a> {
    /// Seconds since 1970.
    Time(Vec<i64>),
    Text(Vec<&'a str>),
    /// NaN is an empty cell.
    Number(Vec<f64>),
    Integer(Vec<i64>),
}

impl Column<'_> {
    fn for_csv(&self, name: &str) -> polars::prelude::Column {
        let name = inert(name).as_ref().into();
        match self {
            Self::Time(times) => {
                let runs: Vec<_> = times.chunk_by(i64::eq).map(|run| (utc_text(run[0]), run.len())).collect();
                let texts = runs.iter().flat_map(|(text, count)| std::iter::repeat_n(text.as_str(), *count));
                polars::prelude::Column::new(name, texts.collect::<Vec<_>>())
            }
            Self::Text(texts) => {
                polars::prelude::Column::new(name, texts.iter().map(|text| inert(text)).collect::<Vec<_>>())
            }
            Self::Number(numbers) => Float64Chunked::with_chunk(name, nullable(numbers)).into_column(),
            Self::Integer(integers) => polars::prelude::Column::new(name, integers),
        }
    }

    fn for_parquet(&self) -> ArrayRef {
        match self {
            Self::Time(times) => PrimitiveArray::from_vec(times.iter().map(|time| time * 1_000_000).collect())
                .to(ArrowDataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())))
                .boxed(),
            Self::Text(texts) => Utf8ViewArray::from_slice_values(texts).boxed(),
            Self::Number(numbers) => nullable(numbers).boxed(),
            Self::Integer(integers) => PrimitiveArray::from_slice(integers).boxed(),
        }
    }
}

fn nullable(numbers: &[f64]) -> PrimitiveArray<f64> {
    let known = numbers.iter().any(|number| number.is_nan()).then(|| numbers.iter().map(|n| !n.is_nan()).collect());
    PrimitiveArray::from_slice(numbers).with_validity(known)
}

/// Text that a spreadsheet will not run as a formula.
fn inert(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

/// Writes one table. Every batch has the same columns; in Parquet each becomes a row group.
pub struct TableWriter {
    file: File,
    format: Format,
    needs_header: bool,
    /// Made with the first batch, which gives the schema.
    parquet: Option<FileWriter<BufWriter<File>>>,
}

impl TableWriter {
    pub fn create(path: &Path, format: Format) -> io::Result<Self> {
        Ok(Self { file: File::create(path)?, format, needs_header: true, parquet: None })
    }

    pub fn append(&mut self, columns: &[(&str, Column)]) -> io::Result<()> {
        match self.format {
            Format::Csv => self.append_csv(columns),
            Format::Parquet => self.append_parquet(columns),
        }
        .map_err(io::Error::other)
    }

    /// Completes the file. Without this, Parquet is unreadable.
    pub fn finish(self) -> io::Result<()> {
        let Some(mut writer) = self.parquet else { return Ok(()) };
        writer.end(None).map_err(io::Error::other)?;
        writer.into_inner().flush()
    }

    fn append_csv(&mut self, columns: &[(&str, Column)]) -> PolarsResult<()> {
        let mut frame = DataFrame::new_infer_height(columns.iter().map(|(name, cells)| cells.for_csv(name)).collect())?;
        CsvWriter::new(&mut self.file).include_header(std::mem::take(&mut self.needs_header)).finish(&mut frame)
    }

    /// Goes beneath the data frame, whose time type would cost minutes more to build.
    fn append_parquet(&mut self, columns: &[(&str, Column)]) -> PolarsResult<()> {
        let arrays: Vec<_> = columns.iter().map(|(_, cells)| cells.for_parquet()).collect();
        let fields = columns.iter().zip(&arrays);
        let schema: ArrowSchema =
            fields.map(|((name, _), array)| Field::new((*name).into(), array.dtype().clone(), true)).collect();
        let writer = match &mut self.parquet {
            Some(writer) => writer,
            none => none.insert(FileWriter::try_new(BufWriter::new(self.file.try_clone()?), schema.clone(), PARQUET)?),
        };
        let rows = arrays.first().map_or(0, |array| array.len());
        let encodings = schema.iter_values().map(|_| vec![Encoding::Plain]).collect();
        let batch = RecordBatchT::try_new(rows, schema.into(), arrays)?;
        let types = writer.parquet_schema().fields().to_vec();
        writer.write(rows as u64, row_group_iter(batch, encodings, types, PARQUET))
    }
}
