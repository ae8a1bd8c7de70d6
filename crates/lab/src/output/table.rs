//! Tables, for the documentation and for a terminal.

use comfy_table::{CellAlignment, Row, Table, presets};

pub fn markdown(header: impl Into<Row>, rows: impl IntoIterator<Item = impl Into<Row>>) -> Table {
    let mut table = Table::new();
    table.load_preset(presets::ASCII_MARKDOWN).set_header(header).add_rows(rows);
    table
}

/// The first `labels` columns are words, and the rest are figures.
pub fn print(title: &str, header: &[&str], labels: usize, rows: Vec<Vec<String>>) {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header).add_rows(rows);
    table.column_iter_mut().skip(labels).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    println!("{title}\n{}\n", table.trim_fmt());
}
