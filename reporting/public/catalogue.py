"""The gettext catalogues: ours, a user's own, and the template for one."""

import re
from gettext import GNUTranslations
from importlib.resources import files
from io import BytesIO, StringIO
from string import Formatter

from babel import Locale, UnknownLocaleError
from babel.messages import Catalog, Message
from babel.messages.mofile import write_mo
from babel.messages.pofile import PoFileError, read_po, write_po

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.core.spec import read_utf8

_FOLDER = files("exceedance.reporting.public") / "catalogues"
# Babel takes a text's first and last character for quotes, whatever they are.
_LINE = re.compile(r'(#.*|(msg[\w\[\]]+\s*)?"([^"\\]|\\.)*")?')


def languages() -> list[str]:
    return sorted(item.name.removesuffix(".po") for item in _FOLDER.iterdir())


def locale_of(code: str) -> Locale:
    """From such as es, es-MX or de_CH."""
    try:
        return Locale.parse(code.strip().replace("-", "_"))
    except (ValueError, UnknownLocaleError):
        raise ExceedanceError(_unknown(code)) from None


def shipped(locale: Locale) -> Catalog | None:
    """Our catalogue of the locale's language. The Chinese one is in simplified characters."""
    if locale.language not in languages() or locale.script == "Hant":
        return None
    return read_po(StringIO((_FOLDER / f"{locale.language}.po").read_text("utf-8")))


def require_shipped(code: str) -> Catalog:
    if (catalogue := shipped(locale_of(code))) is None:
        raise ExceedanceError(_unknown(code))
    return catalogue


def _unknown(code: str) -> str:
    return (
        f"There is no catalogue for the language {code!r}. Choose from: {listing(languages())}. "
        "For another, fill in what `exceedance catalogue CODE` writes, and give that .po file."
    )


def own_text(language: str | None) -> str | None:
    """The text of a user's catalogue, if `language` names a file."""
    return read_utf8(language) if language and language.lower().endswith(".po") else None


def own_catalogue(text: str, source: str) -> Catalog:
    """A user's catalogue, without the messages that it leaves open or marks as fuzzy."""
    for number, line in enumerate(text.split("\n"), 1):
        if not _LINE.fullmatch(line.strip()):
            raise ExceedanceError(
                f"{source} is not a valid gettext catalogue: line {number} needs its text between "
                'two straight quotes, with \\" for a quote inside.'
            )
    try:
        catalogue = read_po(StringIO(text), abort_invalid=True)
        catalogue.charset = "utf-8"  # as it was read, whatever its header says
        translations(catalogue).ngettext("", "", 1)  # tries the rule for plurals
    except (PoFileError, ValueError, LookupError, ArithmeticError) as error:
        raise ExceedanceError(f"{source} is not a valid gettext catalogue: {error}") from None
    if catalogue.locale is None:
        raise ExceedanceError(
            f'{source} names no known language. Its header needs a line such as "Language: pt\\n".'
        )
    for message in list(catalogue)[1:]:
        if message.fuzzy or not all(form.strip() for form in _forms(message.string)):
            catalogue.delete(message.id, message.context)
        else:
            _require_placeholders(message, source)
    if shipped(catalogue.locale) is None:
        _warn_if_partial(catalogue, source)
    return catalogue


def _forms(text: str | tuple[str, ...] | list[str] | None) -> list[str]:
    return [text or ""] if isinstance(text, str | None) else list(text)


def _placeholders(text: str) -> set[tuple[str, str | None, str | None]]:
    return {(name, *rest) for _, name, *rest in Formatter().parse(text) if name is not None}  # type: ignore[misc]


def _require_placeholders(message: Message, source: str) -> None:
    english = _forms(message.id)[-1]
    for form in _forms(message.string):
        try:
            wanted = _placeholders(english)
            found = _placeholders(form)
            # A plural's form may spell its number out.
            right = found <= wanted if message.pluralizable else found == wanted
        except ValueError:
            right = False
        if not right:
            raise ExceedanceError(
                f"{source}, line {message.lineno}: {form!r} must have the same names in braces as "
                f"{english!r}."
            )


def _warn_if_partial(catalogue: Catalog, source: str) -> None:
    # The names of bands have a context, and only those of one index are needed.
    wanted = [each for each in require_shipped("en") if each.id and not each.context]
    if absent := [repr(_forms(each.id)[0]) for each in wanted if each.id not in catalogue]:
        warn(
            f"{source} lacks {len(absent)} of {len(wanted)} messages, or marks them as fuzzy, so "
            f"they stay in English: {listing(absent, 3)}."
        )


def translations(catalogue: Catalog) -> GNUTranslations:
    compiled = BytesIO()
    write_mo(compiled, catalogue)
    return GNUTranslations(BytesIO(compiled.getvalue()))


def template(code: str) -> bytes:
    """A catalogue to fill in, with the language's plurals. It has our translations, if any."""
    locale = locale_of(code)
    catalogue = shipped(locale)
    if catalogue is None:
        catalogue = Catalog(locale, header_comment="", project="exceedance", fuzzy=False)
        for each in list(require_shipped("en"))[1:]:
            catalogue.add(each.id, auto_comments=each.auto_comments, context=each.context)
    catalogue.locale = locale
    written = BytesIO()
    write_po(written, catalogue, width=100)
    return written.getvalue()
