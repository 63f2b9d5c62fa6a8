//! The words of headers, in the languages of the usual publishers.

use itertools::Itertools;

/// Words, in lower case and without accents, that stand for one idea. A `*` stands for any start or ending.
#[derive(Clone, Copy)]
pub struct Vocabulary(&'static str);

pub const START: Vocabulary =
    Vocabulary("*start* *begin* from hb von ab anfang debut van vanaf desde inicio inizio dal fra fran od alku* 開始*");
pub const END: Vocabulary = Vocabulary(
    "end ends ended ending endtime enddate *intervalend* *hourend* *periodend* to until till he bis ende endzeit* fin \
     tot tm eind* hasta fine fim til slut* slutt koniec loppu* 終了*",
);
pub const TIME: Vocabulary = Vocabulary(
    "*time *timestamp* date* *date day ts dt t utc gmt epoch unix* *datum *zeit zeit* tag horodat* jour fecha data dia \
     tijd* tid dato aika czas mtu 日時 日付 年月日 时间 日期",
);
pub const YEAR: Vocabulary = Vocabulary("year yr yyyy jahr annee ano anno jaar ar rok vuosi 年");
pub const MONTH: Vocabulary = Vocabulary("month mon mo mm monat mois mes mese maand manad miesiac 月");
pub const DAY: Vocabulary = Vocabulary("day dy dd tag jour dia giorno dag dzien 日");
pub const HOUR: Vocabulary = Vocabulary(
    "hour hours hr he hb hh h hourending hourend stunde heure heures hora ora uur godz* hodina timme tunti 時 时",
);
pub const MINUTE: Vocabulary = Vocabulary("minute minutes min minuto minuut 分");
pub const PERIOD: Vocabulary = Vocabulary(
    "*period periode periodo sp tp ptu pte isp interval* slot block quarter qh viertelstunde half halfhour 時刻コード コマ",
);
pub const ZONE: Vocabulary = Vocabulary("tz timezone offset zeitzone fuseau");
pub const REPEAT_FLAG: Vocabulary = Vocabulary("dst dstflag repeated");
pub const UNIT: Vocabulary = Vocabulary("unit units uom einheit unite unidad unita eenheid enhet enhed 単位");
pub const TOTAL: Vocabulary = Vocabulary(
    "total* subtotal sum summe summa gesamt* somme suma totaal average avg mean mittel* moyenne min max minimum maximum 合計",
);
/// A time at which a row was written, not the time it is about.
pub const BOOKKEEPING: Vocabulary = Vocabulary(
    "*update* publi* creat* modified *changed revis* issue* version inserted retrieved export* \
     emisi* emiss* generated printed download* erstell* gedruckt edition aangemaakt",
);
/// Shows that a remark is about the times of the rows.
pub const CLOCK: Vocabulary = Vocabulary(
    "time times timestamp* stamps datetime dates hours timezone zone tz *zeit zeit* heure* horodat* fuseau hora* tijd*",
);
/// Shows that an offset in a remark is not that of the whole year.
pub const CAVEAT: Vocabulary = Vocabulary("not nicht local* lokal* ortszeit summer sommer* winter* daylight dst");
const TARIFF: Vocabulary = Vocabulary(
    "ht nt day night dag nacht tag peak on off offpeak shoulder piek dal normaal laag hoog hp hc pleines creuses jour \
     nuit punta llano valle hochtarif niedertarif",
);
const NUMBERED_TARIFF: Vocabulary = Vocabulary("t f tarif tariff tarief rate");
/// Shows that a column has the readings of a meter's dial.
pub const CUMULATIVE: Vocabulary =
    Vocabulary("cumulative* cumulated accumulated kumul* *zahlerstand *zaehlerstand meterstand");
pub const IDENTIFIER: Vocabulary = Vocabulary("id ptid index idx no nr mpan mprn prm ean nmi code unnamed");

impl Vocabulary {
    pub fn occurs_in(self, text: &str) -> bool {
        words(text).iter().any(|word| self.has(word))
    }

    /// Whether `text` is one of these words and nothing else.
    pub fn is(self, text: &str) -> bool {
        matches!(words(text).as_slice(), [word] if self.has(word))
    }

    fn has(self, word: &str) -> bool {
        self.0.split(' ').any(|known| match (known.strip_prefix('*'), known.strip_suffix('*')) {
            (Some(_), Some(_)) => word.contains(known.trim_matches('*')),
            (Some(ending), None) => word.ends_with(ending),
            (None, Some(start)) => word.starts_with(start),
            (None, None) => word == known,
        })
    }
}

/// The folded words of a header; `GMTIntervalEnd` has three.
pub fn words(text: &str) -> Vec<String> {
    let letters: Vec<char> = text.chars().take(400).collect();
    let mut spaced = String::new();
    for (index, &letter) in letters.iter().enumerate() {
        let before = index.checked_sub(1).map(|index| letters[index]);
        let lower_follows = letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && before.is_some_and(|before| before.is_lowercase() || lower_follows) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    fold(&spaced).split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// Lower case, without accents, and with single spaces.
pub fn fold(text: &str) -> String {
    const ACCENTED: &str = "àáâãäåąçćčďèéêëęěìíîïłñńňòóôõöøřśšťùúûüůýźżž–—’";
    const PLAIN: &[u8] = b"aaaaaaacccdeeeeeeiiiilnnnoooooorsstuuuuuyzzz--'";
    let plain = |letter: char| match letter {
        '\u{300}'..='\u{36f}' | '\u{200b}' | '\u{feff}' => None,
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(u32::from(letter) - 0xfee0),
        _ if letter.is_ascii() => Some(letter),
        _ => Some(ACCENTED.chars().position(|known| known == letter).map_or(letter, |index| PLAIN[index].into())),
    };
    let folded: String = text.chars().flat_map(char::to_lowercase).filter_map(plain).collect();
    folded.split_whitespace().join(" ")
}

/// Whether two texts differ only in case, accents and spacing.
pub fn alike(one: &str, other: &str) -> bool {
    let simple = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
    one.eq_ignore_ascii_case(other) || (!(simple(one) && simple(other)) && fold(one) == fold(other))
}

/// Whether a header is the name that was asked for, perhaps with a unit after it or a JSON path before it.
pub fn fits_name(header: &str, wanted: &str) -> bool {
    let short = bare(wanted);
    alike(header, wanted) || ends_path(header, wanted) || (!short.is_empty() && bare(header) == short)
}

pub fn ends_path(header: &str, wanted: &str) -> bool {
    header.match_indices('.').take(20).any(|(at, _)| alike(&header[at + 1..], wanted))
}

/// Whether two names differ only in their tariff, as `Import HT` and `Import NT` do, or the OBIS codes 1.8.1 and 1.8.2.
pub fn are_registers(one: &str, other: &str) -> bool {
    let split = |name: &str| -> (Vec<String>, Vec<String>) {
        words(name).into_iter().partition(|word| TARIFF.has(word) || NUMBERED_TARIFF.has(word))
    };
    let ((tariff, rest), (other_tariff, other_rest)) = (split(one), split(other));
    let is_numbered = tariff.iter().any(|word| NUMBERED_TARIFF.has(word));
    let obis = |name: &str| {
        let has_tariff =
            |code: &&str| name.split_once(code).is_some_and(|(_, end)| end.starts_with(['1', '2', '3', '4']));
        ["1.8.", "2.8."].into_iter().find(has_tariff)
    };
    let by_words = !tariff.is_empty() && !other_tariff.is_empty() && (tariff != other_tariff || is_numbered);
    one != other && rest == other_rest && obis(one) == obis(other) && (by_words || obis(one).is_some())
}

/// A name without what it has in brackets, and with only its letters and digits.
pub fn bare(text: &str) -> String {
    let folded = fold(text);
    let outside = folded.split(['(', '[']).map(|part| part.split_once([')', ']']).map_or(part, |(_, after)| after));
    outside.flat_map(str::chars).filter(|c| c.is_alphanumeric()).collect()
}
