"""What the words in a file suggest: the names of its columns, and the words in its cells.

The patterns for names are searched in `plain(name)`. A word that is missing here should cost the
user a question, and never a wrong answer.
"""

import re
import unicodedata


def plain(name: str) -> str:
    """Words and numbers in lower case and without accents: "ch6UtilPct" is "ch 6 util pct"."""
    bare = "".join(x for x in unicodedata.normalize("NFKD", name) if not unicodedata.combining(x))
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare.replace("%", " pct "))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", apart.lower()))


TRUTH_WORDS = {"true": 1.0, "false": 0.0}
# How loggers, C libraries and spreadsheets write a sample that they do not have.
BLANKS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "<na>", "null", "none"}
BLANKS |= {"missing", "nan", "-nan", "nan(ind)", "-nan(ind)", "-1.#io", "1.#r", "-1.#j", "-1.#ind"}
FAILURES = {"err", "error", "lost", "timeout"}
LOST_WORDS = BLANKS | FAILURES
GOOD_WORDS = {"ok", "up", "good", "success", "pass", "idle", "free", "yes", "on", "online", "alive"}
GOOD_WORDS |= {"reachable", "connected", "available", "clear", "reply", "received", "ack", "valid"}
BAD_WORDS = {"bad", "down", "dead"}

DELAY = re.compile(
    r"delay|laten[cz]|rtt|round ?trip|resp(onse)? ?time|antwortzeit|laufzeit|retard"
    r"|\b(ping|lag\b|wait|duration|(m|μ)s(ec)?\b|millis)"
)
BUSY = re.compile(
    r"busy|oc+up|util|usage|air ?time|duty|congest|interf(?!ace)|noise|jitter|loss|lost|retr[iya]"
    r"|collision|fail|error|outage|queue|backlog|auslast|beleg|verlust|rausch|bruit|ruido|perd"
    r"|traffic|activity|contention|attenuat|down ?time|unavail|\b(in use|not|miss(ed|es)?|qbss)\b"
    r"|\b(load|cca|cu|cbr|bl?er|fer|err|drop\w*|jam\w*|blocked|used|energy|psd|charge|carga|perte)\b"
    r"|(?<![rt]x )(?<!received )\bpower|^per\b|\bper( pct)?$|\b(client|station|user)s\b|[rt]x time"
)
TAKEN = re.compile(  # if it is 0 or 1
    r"time ?d? ?out|\b(down|bad|offline|detect\w*|pu|primary|alarm|alert|exit|rc|errno|fault\w*)\b"
)
# These outweigh the three above, as in "free_airtime" and "signal_to_noise".
FREE = re.compile(r"(?<!not )\b(ok|success\w*|signal|si?nr|free|idle|clear|avail\w*)\b")
STRENGTH = re.compile(
    r"rs[sr]|rcpi|lqi|cqi|pdr|prr|psr|deliver|qual|strength|margin|throughput|goodput|bps|bit|byte"
    r"|rate|speed|bandwidth|capacit|score|reliab|rece[ip]|download|upload|uptime|health|efficien"
    r"|\b(up|rx|db|mcs|mos|tput|gain)\b"
)
# Words that say which channel a column is, or nothing at all, and not what was measured.
NEUTRAL = re.compile(
    r".|\d+|ch(an(nel)?)?|[kc]anal|bin|band|freq(uency)?|[kmg]?hz|link|path|route|node|host|ap|bs"
    r"|cell|site|station|sensor|radio|beam|ant(enna)?|arm|port|wl?an|wifi|eth|isp|sim|gw|gateway"
    r"|server|com|net|org|col(umn)?|val(ue)?|wert|data|reading|measurement|mean|avg|median"
)
STATUS = re.compile(
    r"\b(stat(us|e|ut)?|result\w*|outcome|code|rc|ok|success\w*|reachable|alive|valid|received"
    r"|repl(y|ied)|ack|crc|up|online|connected|zustand|ergebnis|estado|etat|stato|esito)\b"
)
FAILURE = re.compile(
    r"time ?d? ?out|unreach|refused|fail|fehler|echec|\bno (reply|resp|answer|route|signal|ack)"
    r"|\b(err|error|lost|loss|drop(ped)?|invalid|expired|offline|disconnected|nack)\b"
)

TIME = re.compile(
    r"time|stamp|zeit|temps|tiempo|tempo|tijd|\b(t|ts|tsf|elapsed|epoch|clock|millis|micros)\b"
)
METADATA = re.compile(  # of the name as it is written
    r"((hz|freq)[ _]?(low|high|step|bin_width)|(num[ _]?|n[ _]?)?samples|[tr]x[ _]?count"
    r"|tx[ _]?power|lat|latitude|lon|lng|longitude|alt|altitude|temp|temperature|hum(idity)?"
    r"|pressure|ttl|cpu|uptime|errors?|(on_)?battery|vbat|voltage"
    r"|dist(ance)?|pos(ition)?|odo(meter)?|heading|[xyz](?=[ _]k?m$)"
    r"|year|month|weekday|hour|minute|(tv_)?[un]sec"
    r"|gain|bandwidth|sample[ _]?rate|(cent(er|re)[ _]?)?freq(uency)?|(\w+[ _])?id|run|seq\w*"
    r"|remarks?|comments?|notes?)([ _][a-z°%]{1,4}| ?[(\[].*[)\]])?",
    re.IGNORECASE,
)

# A line of what each program prints. A table may quote one in a later cell, or in a comment.
PRINTOUTS = {
    "ping": rb"[^,;\t\n#]*(bytes from \S+.*seq=|icmp_seq[= ]\d|ms TTL=\d)",
    "fping": rb"[^,;\t\n#]* : \[\d+\], ",
    "iperf": rb"\[ *\w+\].* sec .*bits/sec",
    "mtr": rb" *\d+\.\|-- ",
    "traceroute": rb" *\d+ +(\S+ \(\S+\)  [\d.]+ ms|(<?\d+ ms +){3})",
    "iw": rb"Survey data from |\s+signal:\s+-\d+",
    "iwconfig": rb" +Link Quality[=:]",
    "tcpdump": rb"[\d:.]+ IP6? \S+ > ",
}
