//! The layout of a diagram, and its SVG. All measures are in pixels.

use maud::{Markup, html};

use crate::batches::{Batch, Diagram, Fate};
use crate::causes;

const MARGIN: i64 = 20;
const HEADER_HEIGHT: i64 = 52;
const FOOTER_HEIGHT: i64 = 44;
const LANE_WIDTH: i64 = 76;
const LINE_HEIGHT: i64 = 19;
const ROW_PADDING: i64 = 14;
const RADIUS: i64 = 14;
/// About the width of a character.
const CHAR_WIDTH: i64 = 8;
const MAX_UPDATE_CHARS: usize = 62;
const MAX_NAME_CHARS: usize = 9;
const MAX_RIVALS: usize = 3;

const COLOURS: [&str; 6] = ["#2563eb", "#0f8a6c", "#9333ea", "#c2185b", "#0e7490", "#8a6d00"];
const INK: &str = "#1c2430";
const FAINT: &str = "#667085";
const BORDER: &str = "#e4e7ec";
const AMBER: &str = "#b45309";
const RED: &str = "#c0262d";
const MONO: &str = "ui-monospace, Menlo, Consolas, monospace";

struct Layout<'a> {
    diagram: &'a Diagram,
    /// The top of each row, and the bottom of the last.
    tops: Vec<i64>,
    /// The left edges of the columns.
    order: i64,
    stamp: i64,
    vector: i64,
    description: i64,
    width: i64,
}

impl Diagram {
    /// The diagram as an SVG document, which can also be embedded in HTML. It has no script and no
    /// style sheet.
    pub fn to_svg(&self) -> String {
        draw(self).into_string()
    }
}

fn draw(diagram: &Diagram) -> Markup {
    let layout = Layout::of(diagram);
    let (rows, bottom) = (|| 0..diagram.batches.len(), layout.bottom());
    let (width, height) = (layout.width, bottom + FOOTER_HEIGHT);
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 " (width) " " (height) } width=(width) height=(height)
            font-family="system-ui, Helvetica, Arial, sans-serif" font-size="13" fill=(INK) role="img" {
            title { "A space-time diagram of the log" }
            marker #tip viewBox="0 0 9 8" markerWidth="9" markerHeight="8" markerUnits="userSpaceOnUse"
                refX="8" refY="4" orient="auto" { path d="M0 0L9 4L0 8z" {} }
            rect width=(width) height=(height) fill="#fff" {}
            @for row in rows() { (layout.row(row)) }
            (layout.heading())
            @for row in rows() {
                @for cause in causes::direct(&diagram.batches, row) { (layout.arrow(cause, row)) }
            }
            @for row in rows() { (layout.circle(row)) }
            text x=(MARGIN) y=(bottom + 27) font-size="12" fill=(FAINT) {
                "A circle is a batch, with its Lamport time. Arrows lead from cause to effect. "
                "Tinted rows raced: only their stamps put them in order."
            }
        }
    }
}

impl<'a> Layout<'a> {
    fn of(diagram: &'a Diagram) -> Self {
        let widest = |heading: &str, text: &dyn Fn(&Batch) -> String| {
            let most = diagram
                .batches
                .iter()
                .map(|batch| text(batch).len())
                .fold(heading.len(), usize::max);
            most as i64 * CHAR_WIDTH + 22
        };
        let order = MARGIN + LANE_WIDTH * diagram.replicas.len() as i64 + 16;
        let stamp = order
            + widest("pending", &|batch| {
                batch.lines.last().map_or(String::new(), |line| order_text(line.0))
            });
        let vector = stamp + widest("STAMP", &stamp_text);
        let description =
            vector + widest(&vector_heading(diagram), &|batch| vector_text(diagram, batch));
        let mut tops = vec![HEADER_HEIGHT];
        for (row, batch) in diagram.batches.iter().enumerate() {
            let lines = batch.lines.len() + usize::from(!remark(diagram, row).is_empty());
            tops.push(tops[row] + 2 * ROW_PADDING + LINE_HEIGHT * lines as i64);
        }
        Self {
            diagram,
            tops,
            order,
            stamp,
            vector,
            description,
            width: description + 7 * MAX_UPDATE_CHARS as i64 + MARGIN,
        }
    }

    fn bottom(&self) -> i64 {
        self.tops[self.diagram.batches.len()]
    }

    fn lane(&self, name: &str) -> (i64, &'static str) {
        let at = self.diagram.replicas.iter().position(|replica| replica == name).unwrap_or(0);
        (MARGIN + LANE_WIDTH * at as i64 + LANE_WIDTH / 2, COLOURS[at % COLOURS.len()])
    }

    fn centre(&self, row: usize) -> (i64, i64) {
        (
            self.lane(&self.diagram.batches[row].origin).0,
            self.tops[row] + ROW_PADDING + LINE_HEIGHT / 2,
        )
    }

    fn heading(&self) -> Markup {
        let vector = vector_heading(self.diagram);
        let columns = [
            (self.order, "ORDER"),
            (self.stamp, "STAMP"),
            (self.vector, &vector),
            (self.description, "UPDATE"),
        ];
        html! {
            @for name in &self.diagram.replicas {
                @let (x, colour) = self.lane(name);
                text x=(x) y=(HEADER_HEIGHT - 18) text-anchor="middle" font-weight="700" font-size="14" fill=(colour) {
                    (shorten(name, MAX_NAME_CHARS))
                }
                path d={ "M" (x) " " (HEADER_HEIGHT - 10) "V" (self.bottom()) } stroke=(colour) stroke-width="2" opacity=".45" {}
            }
            @for (x, heading) in columns {
                text x=(x) y=(HEADER_HEIGHT - 18) font-size="11" font-weight="600" fill=(FAINT) { (heading) }
            }
        }
    }

    fn row(&self, row: usize) -> Markup {
        let (batch, top) = (&self.diagram.batches[row], self.tops[row]);
        let baseline = |line: usize| self.centre(row).1 + 4 + LINE_HEIGHT * line as i64;
        let has_raced = causes::rivals(&self.diagram.batches, row).next().is_some();
        html! {
            @if has_raced { rect y=(top) width=(self.width) height=(self.tops[row + 1] - top) fill="#fff8e6" {} }
            path d={ "M0 " (top) "H" (self.width) } stroke=(BORDER) {}
            g font-family=(MONO) {
                text x=(self.stamp) y=(baseline(0)) fill=(self.lane(&batch.origin).1) { (stamp_text(batch)) }
                text x=(self.vector) y=(baseline(0)) { (vector_text(self.diagram, batch)) }
            }
            @for (line, (fate, description)) in batch.lines.iter().enumerate() {
                @let (colour, prefix) = match fate {
                    Fate::Applied(_) => (INK, ""),
                    Fate::Rejected(_) => (RED, "rejected: "),
                    Fate::Pending => (FAINT, ""),
                };
                text x=(self.order) y=(baseline(line)) font-family=(MONO) fill=(colour) { (order_text(*fate)) }
                text x=(self.description) y=(baseline(line)) fill=(colour) { (shorten(&format!("{prefix}{description}"), MAX_UPDATE_CHARS)) }
            }
            text x=(self.description) y=(baseline(batch.lines.len())) font-size="12" fill=(if has_raced { AMBER } else { FAINT }) {
                (remark(self.diagram, row))
            }
        }
    }

    /// Draws an arrow between two rows. It is curved, so that it misses any circle on the straight
    /// line between its ends.
    fn arrow(&self, cause: usize, effect: usize) -> Markup {
        let ((x1, y1), (x2, y2)) = (self.centre(cause), self.centre(effect));
        let bend = ((2 * x1 + 3 * x2) / 5, (3 * y1 + y2) / 4);
        let (across, down) = (x2 - bend.0, y2 - bend.1);
        let length = (across * across + down * down).isqrt().max(1);
        let (x2, y2) = (x2 - across * (RADIUS + 3) / length, y2 - down * (RADIUS + 3) / length);
        html! {
            path d=(format!("M{x1} {y1}Q{} {} {x2} {y2}", bend.0, bend.1)) fill="none" stroke=(INK) stroke-width="1.3"
                marker-end="url(#tip)" {}
        }
    }

    fn circle(&self, row: usize) -> Markup {
        let (batch, (x, y)) = (&self.diagram.batches[row], self.centre(row));
        let colour = self.lane(&batch.origin).1;
        let is_pending = batch.lines.iter().any(|line| line.0 == Fate::Pending);
        let (fill, ink) = if is_pending { ("#fff", colour) } else { (colour, "#fff") };
        // A long Lamport time is shortened to fit the circle. The stamp column shows all its
        // digits.
        let time = match batch.lamport {
            time @ ..1000 => time.to_string(),
            time => format!("‥{:02}", time % 100),
        };
        html! {
            circle cx=(x) cy=(y) r=(RADIUS) fill=(fill) stroke=(colour) stroke-width="2"
                stroke-dasharray=[is_pending.then_some("4 3")] {}
            text x=(x) y=(y + 4) text-anchor="middle" font-size="11" font-weight="700" fill=(ink) { (time) }
        }
    }
}

fn order_text(fate: Fate) -> String {
    match fate {
        Fate::Applied(index) | Fate::Rejected(index) => index.to_string(),
        Fate::Pending => "pending".into(),
    }
}

fn stamp_text(batch: &Batch) -> String {
    format!("({}, {})", batch.lamport, shorten(&batch.origin, usize::MAX))
}

fn vector_heading(diagram: &Diagram) -> String {
    let names: Vec<_> = diagram.replicas.iter().map(|name| shorten(name, MAX_NAME_CHARS)).collect();
    format!("VECTOR [{}]", names.join(" "))
}

fn vector_text(diagram: &Diagram, batch: &Batch) -> String {
    let count = |name| batch.vector.get(name).unwrap_or(&0).to_string();
    format!("[{}]", diagram.replicas.iter().map(count).collect::<Vec<_>>().join(" "))
}

/// The note under a batch's updates: how many are not shown, and which batches it raced with.
fn remark(Diagram { batches, .. }: &Diagram, row: usize) -> String {
    let mut rivals: Vec<_> = causes::rivals(batches, row)
        .take(MAX_RIVALS + 1)
        .map(|at| stamp_text(&batches[at]))
        .collect();
    if let Some(rest) = rivals.get_mut(MAX_RIVALS) {
        *rest = "…".into();
    }
    let omitted = (batches[row].omitted > 0)
        .then(|| format!("and {} more in this batch", batches[row].omitted));
    let raced = (!rivals.is_empty()).then(|| format!("raced with {}", rivals.join(", ")));
    omitted.into_iter().chain(raced).collect::<Vec<_>>().join("; ")
}

/// Shortens `text` to at most `most` characters. It escapes the characters that XML forbids, or
/// that reverse the direction of writing.
fn shorten(text: &str, most: usize) -> String {
    let needs_escape = |c: char| {
        c.is_control()
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    let escaped: String = text
        .chars()
        .map(|c| if needs_escape(c) { c.escape_unicode().collect() } else { String::from(c) })
        .collect();
    if escaped.chars().count() <= most {
        escaped
    } else {
        escaped.chars().take(most - 1).chain(['…']).collect()
    }
}
