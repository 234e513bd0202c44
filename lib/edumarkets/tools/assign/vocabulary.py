"""The headers that offices use, likeliest first. Case, accents and punctuation do not count."""

import re

from edumarkets.matching.weeks import LANGUAGES, Week, plain, read_week
from edumarkets.tables.headers import header_key, header_words

NURSERY = (
    "nursery id, nursery, nursery name, nursery code, nursery no, centre id, center id, centre, "
    "center, centre name, center name, school id, school, school name, provider id, provider, "
    "daycare, creche, kita, opvang, site, facility, location"
)
ROOM = "course, course id, programme, program, room id, room, room name, classroom, class"
_HEADERS = {
    "family_id": "family id, family, family no, family number, family code, applicant id, "
    "applicant, application id, application no, application number, application, household id, "
    "household, gezin, dossier, reference, id, family name",
    "child": "child id, child, child name, childs name, name of child, student id, student, "
    "pupil id, pupil, kind, first name, name",
    "household": "household id, household, sibling group, siblings group, sibling id, together",
    "choice": f"{ROOM}, {NURSERY}, choice, preference",
    "rank": "rank, choice rank, preference rank, choice no, choice number, ranking, order, "
    "preference order, preference, choice",
    "priority": "priority, priority rank, priority order",
    "extra_points": "extra points, points, priority points, bonus points, score",
    "days": "days, days needed, days requested, days wanted, days required, requested days, "
    "needed days, care days, days of care, weekdays, which days, schedule, dagen, tage, jours",
    "sibling_at": "sibling at, sibling, siblings, sibling nursery, siblings nursery, "
    "sibling attends, sibling at nursery, sibling school, has sibling, brother or sister",
    "works": "works, work, working, works or studies, work or study, employed, parents work, "
    "working parents",
    "disadvantaged": "disadvantaged, low income, vulnerable",
    "group": "group, reserve group, priority group",
    "applied": "applied, applied on, date applied, application date, date of application, received",
    "ticket": "ticket, lottery ticket, ticket number, ticket no, lottery number, lottery no, "
    "lottery, lot number, random number",
    "current_nursery": "current nursery, current, present nursery, current place, current seat, "
    "present seat, current centre, current center, current school, currently at, now at, "
    "transfer from",
    "current_room": "current room, present room",
    "birth_date": "birth date, date of birth, dob, born, birthday, birth, geboortedatum, "
    "geburtsdatum, date de naissance",
    "start_date": "start date, start, start month, starting date, starts, desired start, "
    "desired start date, requested start, preferred start date, startdatum, month",
    "age": "age in months, age months, age in years, age years, age",
    "age_group": "age group, age band, age range, ages, room, room name, grade, leeftijdsgroep",
    "neighbourhood": "neighbourhood, neighborhood, wijk, buurt, quartier, stadtteil",
    "lat": "lat, latitude",
    "lon": "lon, longitude, lng, long",
    "nursery_id": f"{NURSERY}, {ROOM}, id, name, code",
    "site": NURSERY,
    "room": f"room, room name, age group, age band, age range, ages, group, grade, {ROOM}",
    "seats": "free seats, seats free, free places, places free, available seats, seats available, "
    "available places, places available, vacancies, openings, open seats, free, available, "
    "vrije plaatsen, freie platze, places libres, seats, places, spots, slots, number of seats",
    "capacity": "capacity, total capacity, licensed capacity, total seats, capaciteit",
    "enrolled": "enrolled, enrolment, enrollment, occupied, taken, seats taken, filled",
    "min_age": "min age, minimum age, age from, from age, age min, youngest, min months, "
    "from months, min age months, age from months, min age years",
    "max_age": "max age, maximum age, age to, to age, age max, oldest, max months, to months, "
    "max age months, age to months, max age years",
    "free_from": "free from, available from, from, start month, start date, start, month",
    "share_disadvantaged": "share disadvantaged",
    "income_based": "income based",
    "answer": "answer, response, reply, status, decision, accepted",
}
HEADERS = {name: [name, *text.split(", ")] for name, text in _HEADERS.items()}
for _name in ("choice", "site", "seats"):  # Here the plain name is not the likeliest.
    HEADERS[_name].pop(0)
SHEETS = {
    "applications": "applications application applicants aanvragen families children rankings",
    "nurseries": "nurseries nursery seats places centres centers schools courses rooms providers",
}
ORDINALS = (
    "first second third fourth fifth sixth seventh eighth ninth tenth",
    "one two three four five six seven eight nine ten",
    "eerste tweede derde vierde vijfde",
    "erste zweite dritte vierte funfte",
)
CHOICE = (
    "(?:nursery|school|centre|center|ranked)?"
    "(?:choice|preference|pref|option|keuze|voorkeur|wahl|wunsch|choix|opcion|nursery|school|rank)"
    "(?:nursery|school|centre|center|no|nr|number)?"
)
SEAT_WORDS = {
    "seats",
    "seat",
    "free",
    "places",
    "available",
    "on",
    "vacancies",
    "needs",
    "capacity",
}
# An unused column with one of these in its name deserves more than a place on a list.
TELLING = "sibling|twin|choice|prefer|days|seat|vacan|current|transfer|ticket|lotter|priorit|reserv"


def key(text: object) -> str:
    return header_key(plain(str(text)))


def without_remark(header: str) -> str:
    return re.sub(r"\s*[(\[].*[)\]]\W*$", "", header)


def choice_number(header: str) -> int | None:
    """3 for "Choice 3", "3rd choice" or "Third choice"."""
    for text in (header, without_remark(header)):
        found = re.fullmatch(rf"{CHOICE}(\w+)", key(text)) or re.fullmatch(
            rf"(\w+?){CHOICE}", key(text)
        )
        word = found[1] if found else ""
        if digits := re.fullmatch(r"(\d{1,3})(?:st|nd|rd|th|e|de|ste|er|eme|a)?", word):
            return int(digits[1])
        for words in map(str.split, ORDINALS):
            if word in words:
                return words.index(word) + 1
    return None


def day_columns(headers: list[str]) -> dict[str, Week]:
    """The headers that name days, such as "Seats Mon" or "Wed am", in one language."""
    texts = {h: " ".join(w for w in header_words(h) if w not in SEAT_WORDS) for h in headers}
    texts = {header: text for header, text in texts.items() if len(text) > 1}
    by_language = [
        {header: week for header, text in texts.items() if (week := read_week(text, language))}
        for language in LANGUAGES
    ]
    days = [{h: w for h, w in found.items() if len(w) <= 2} for found in by_language]
    return max(days, key=len)
