//! Parquet files as sheets.

use std::io::Cursor;

use polars::polars_compute::cast::cast_default;
use polars_arrow::array::{Array, PrimitiveArray, Utf8ViewArray};
use polars_arrow::datatypes::{ArrowDataType, Field, TimeUnit};
use polars_arrow::temporal_conversions::timeunit_scale;
use polars_arrow::types::NativeType;
use polars_parquet::parquet::page::CompressedPage;
use polars_parquet::parquet::schema::types::PhysicalType;
use polars_parquet::read::{
    BasicDecompressor, ColumnChunkMetadata, PageReader, RowGroupMetadata, column_iter_to_arrays, infer_schema,
    read_metadata,
};

use super::Sheet;
use crate::series::cells::calendar::clock_text;
use crate::series::cells::number::unmistakable;
use crate::series::error::{ReadError, Result};
use crate::series::limits;
use crate::series::zone::{DAY, from_seconds};

pub fn parse(bytes: &[u8]) -> Result<Sheet> {
    let metadata = read_metadata(&mut Cursor::new(bytes)).map_err(damaged)?;
    let schema = infer_schema(&metadata).map_err(damaged)?;
    let columns = metadata.schema().columns().iter().map(|column| &column.descriptor.primitive_type);
    let int96: Vec<_> = columns.filter(|kind| kind.physical_type == PhysicalType::Int96).collect();
    let plain = |field: &Field| plain(field, int96.iter().any(|kind| kind.field_info.name == field.name));
    let fields: Vec<Field> = schema.iter_values().map(plain).filter(|field| !field.dtype().is_nested()).collect();
    check_size(&metadata.row_groups, bytes.len())?;
    let mut sheet = Sheet::new("Parquet");
    // pandas stores an unnamed index under this name.
    sheet.push_row(0, fields.iter().map(|field| field.name.trim_start_matches("__index_level_0__")))?;
    let mut line = 0;
    for group in &metadata.row_groups {
        let columns = fields.iter().map(|field| read_column(bytes, group, field)).collect::<Result<Vec<_>>>()?;
        let mut columns: Vec<_> =
            columns.iter().map(|arrays| arrays.iter().flat_map(|array| texts(array.as_ref()))).collect();
        for _ in 0..group.num_rows() {
            for column in &mut columns {
                sheet.push(&column.next().ok_or_else(|| damaged("a column is too short"))?)?;
            }
            line += 1;
            sheet.end_row(line)?;
        }
    }
    Ok(sheet)
}

/// Categories as their values. INT96, in which Spark and Hive store times, is in UTC without saying so.
fn plain(field: &Field, is_int96: bool) -> Field {
    let dtype = match field.dtype() {
        ArrowDataType::Timestamp(unit, None) if is_int96 => ArrowDataType::Timestamp(*unit, Some("UTC".into())),
        ArrowDataType::Dictionary(_, values, _) => (**values).clone(),
        _ => return field.clone(),
    };
    Field::new(field.name.clone(), dtype, field.is_nullable)
}

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    fault!("the Parquet file is damaged ({cause}); export it again")
}

/// Refuses by the footer alone, before anything is unpacked.
fn check_size(groups: &[RowGroupMetadata], length: usize) -> Result<()> {
    let chunks = || groups.iter().flat_map(RowGroupMetadata::parquet_columns);
    if chunks().any(|chunk| {
        chunk.data_page_offset() < 0 || chunk.compressed_size() < 0 || chunk.compressed_size() > length as i64
    }) {
        return Err(damaged("a column lies outside the file"));
    }
    limits::ROWS.check(groups.iter().map(|group| group.num_rows() as u128).sum::<u128>())?;
    limits::CELLS.check(chunks().map(|chunk| u128::from(chunk.num_values().unsigned_abs())).sum::<u128>())?;
    limits::BYTES.check(chunks().map(|chunk| u128::from(chunk.uncompressed_size().unsigned_abs())).sum::<u128>())
}

fn read_column(bytes: &[u8], group: &RowGroupMetadata, field: &Field) -> Result<Vec<Box<dyn Array>>> {
    let chunk = group.columns_under_root_iter(&field.name).and_then(|mut chunks| chunks.next());
    let chunk = chunk.ok_or_else(|| damaged("a column is absent"))?;
    let range = chunk.byte_range();
    let stored = bytes.get(range.start as usize..range.end as usize).ok_or_else(|| damaged("it is cut short"))?;
    let pages = || PageReader::new(Cursor::new(stored.to_vec().into()), chunk, Vec::new(), limits::BYTES.0);
    check_pages(pages(), chunk)?;
    let kind = &chunk.descriptor().descriptor.primitive_type;
    let arrays =
        column_iter_to_arrays(vec![BasicDecompressor::new(pages(), Vec::new())], vec![kind], field.clone(), None);
    Ok(arrays.map_err(damaged)?.0)
}

/// The decoder reserves memory by what each page claims, so the claims must fit the footer.
fn check_pages(pages: PageReader, chunk: &ColumnChunkMetadata) -> Result<()> {
    let (mut values, mut bytes) = (0, 0);
    for page in pages {
        if let CompressedPage::Data(page) = page.map_err(damaged)? {
            values += page.num_values() as i128;
            bytes += page.uncompressed_size() as i128;
        }
    }
    let fits = values == i128::from(chunk.num_values()) && bytes <= limits::BYTES.0 as i128;
    if fits { Ok(()) } else { Err(damaged("its pages do not match its footer")) }
}

type Texts<'a> = Box<dyn Iterator<Item = String> + 'a>;

/// The cells of an array; all empty if its type has no text.
fn texts(array: &dyn Array) -> Texts<'_> {
    fn each<'a, T: NativeType>(array: &'a dyn Array, text: impl Fn(T) -> String + 'a) -> Option<Texts<'a>> {
        let numbers = array.as_any().downcast_ref::<PrimitiveArray<T>>()?;
        Some(Box::new(numbers.iter().map(move |number| number.map(|&number| text(number)).unwrap_or_default())))
    }
    let texts = match *array.dtype() {
        ArrowDataType::Timestamp(unit, ref zone) => {
            let suffix = if zone.is_some() { "Z" } else { "" };
            each(array, move |ticks| time_text(seconds(ticks, unit)) + suffix)
        }
        ArrowDataType::Date32 => each(array, |days: i32| time_text(i64::from(days) * DAY)),
        ArrowDataType::Date64 => each(array, |ticks| time_text(seconds(ticks, TimeUnit::Millisecond))),
        ArrowDataType::Time32(unit) => each(array, move |ticks: i32| clock_text(seconds(ticks.into(), unit))),
        ArrowDataType::Time64(unit) => each(array, move |ticks| clock_text(seconds(ticks, unit))),
        ArrowDataType::Decimal(_, scale) => each(array, move |digits: i128| format!("{digits}e-{scale}")),
        ArrowDataType::Float64 => each(array, unmistakable::<f64>),
        ArrowDataType::Float32 => each(array, unmistakable::<f32>),
        ArrowDataType::Int64 => each(array, |number: i64| number.to_string()),
        _ => cast_default(array, &ArrowDataType::Utf8View).ok().and_then(|cast| {
            let cast = cast.as_any().downcast_ref::<Utf8ViewArray>()?.clone();
            Some(Box::new((0..cast.len()).map(move |index| cast.get(index).unwrap_or_default().to_owned())) as Texts)
        }),
    };
    texts.unwrap_or_else(|| Box::new(std::iter::repeat_n(String::new(), array.len())))
}

fn seconds(ticks: i64, unit: TimeUnit) -> i64 {
    let per_second = timeunit_scale(TimeUnit::Second, unit).recip().round() as i64;
    ticks.saturating_add(per_second / 2).div_euclid(per_second)
}

fn time_text(seconds: i64) -> String {
    from_seconds(seconds).naive_utc().to_string()
}
