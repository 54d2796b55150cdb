import iconv from 'iconv-lite'
import { clip, type FileTraits } from '../table.js'

// Nothing in a file names its code page. So each usual one is tried, and judged by whether its text is made
// of words that some language could have. Libraries go by statistics, which need more than a table's few names.

/** Lower case, upper case, or capitalised, also after a prefix such as Mc. */
const CASED = /^(?:\p{Lu}?\P{Lu}*|[\P{Ll}ß]*|[A-Z][a-z]{1,2}\p{Lu}\P{Lu}*)$/u
/** As firms spell their names. */
const RUN_TOGETHER = /^(?:\p{Lu}\p{Ll}{2,})+$/u
/** Matches punctuation and symbols in their normal positions. Inside a word, they usually mean a wrong code page. */
const SIGNS = new RegExp(
  [
    /[—…·]/u,
    // Windows-1252 shows Mac Roman's í as ’ and its ñ as –, so these do not match where a Spanish name has those letters.
    /(?<![a-z][a-tv-z])’|’(?!(?:as?|nez|guez)\b)|(?<![a-z])–|–(?!(?:[aeo]z?|e[dt][aeo])\b)/u,
    // An accent that is typed for an apostrophe.
    /(?<=\b[A-Z])´|´(?=s\b)/u,
    // Before a word, and after one.
    /(?<!\p{L})[„“‘«¡¿°€™®©]|[£¥€¢°§©®™±×÷•“”»№½¼¾](?!\p{L})/u,
    // In units.
    /(?<=\b[a-z]?m)[²³]|µ(?=[a-z]\b)/u,
    // In ordinals, and in short forms such as Mª.
    /(?<=\b[Nn]|\d)[ºª]|(?<=\b[A-Z][a-z]?)[ºª](?![a-z])/u,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gu',
)

/** Three or more non-ASCII symbols in a row are taken for wrongly decoded letters, not for punctuation. */
const MANY_SIGNS = /[^\p{L}\p{M}\p{ASCII}]{3,}/gu

interface Judge {
  isWord(word: string): boolean
  /** From 0 to 1: how much these words are like everyday ones. It parts code pages that both give words. */
  likeness(words: string[]): number
}

function shareOf<T>(all: T[], test: (one: T) => boolean): number {
  return all.length === 0 ? 1 : all.filter(test).length / all.length
}

/** A file is mostly in one language. `weight` is less for a code page that is rare. */
function latin(alphabets: string, weight = 1, never = /^$/): Judge {
  const patterns = alphabets.split(' ').map((letters) => new RegExp(`^[a-z${letters}]+$`, 'iu'))
  return {
    isWord: (word) =>
      (word.length <= 2 || /[a-z]/i.test(word)) &&
      CASED.test(word) &&
      !never.test(word) &&
      patterns.some((one) => one.test(word)),
    likeness: (words) =>
      weight * Math.max(...patterns.map((one) => shareOf(words, (word) => one.test(word)))),
  }
}

function script(pattern: RegExp, frequent: string): Judge {
  return {
    isWord: (word) => pattern.test(word) && (CASED.test(word) || RUN_TOGETHER.test(word)),
    likeness: (words) => shareOf([...words.join('').toLowerCase()], (letter) => frequent.includes(letter)),
  }
}

/** Judges an East Asian encoding. `common` matches the bytes of everyday characters, which these standards list first. */
function ideographs(encoding: string, common: RegExp, weight = 1): Judge {
  const lettersOf = (text: string): string[] => [...text.replace(/\w/g, '').slice(0, 200)]
  const isCommon = (letter: string): boolean => common.test(iconv.encode(letter, encoding).toString('latin1'))
  return {
    // A Western letter and the one after it often read as one ideograph, which then stands alone among Latin letters.
    isWord: (word) =>
      (!/[a-z]/i.test(word) || /\W\W/.test(word)) && shareOf(lettersOf(word), isCommon) > 0.65,
    likeness(words) {
      const letters = lettersOf(words.join(''))
      // Korean's range lies within Chinese's, so a few characters say nothing.
      return shareOf(letters, isCommon) * (letters.length < 8 ? 0.7 : weight)
    },
  }
}

const WESTERN = 'äöüßé àâçéèêëîïôœùûüÿ áéíóúüñ áàâãçéêíóôõúü àèéìòù åäöé æøåé àçèéíïòóúü'
const NOT_WESTERN = /õ(?!e)|ã(?![oeis]|$)|iæ$|è[aeiou]|ñ[^aeiouáéíóú]/i
const CENTRAL = 'ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ äöüß'
const CYRILLIC = script(/^(?![ъыь])[а-яёєіїґўђјљњћџ]+$/iu, 'оеаинтсрвлкмдпуяі')

/** Each with the locales that use it, and its judge. */
const CODE_PAGES: [name: string, locales: string, judge: Judge][] = [
  ['windows-1252', 'en de fr es pt it nl da nb no sv fi ca id', latin(WESTERN, 1, NOT_WESTERN)],
  // The same code page. Its Icelandic letters are where Turkish has its own.
  ['windows-1252', 'is fo', latin('áðéíóúýþæöø', 0.7)],
  ['windows-1250', 'pl cs sk hu hr sl ro bs', latin(CENTRAL)],
  ['iso-8859-2', '', latin(CENTRAL, 0.7)],
  ['windows-1254', 'tr', latin('çğıİöşüâîû', 1, /(?<![aeıİioöuüâîû])ğ/i)],
  ['windows-1257', 'lt lv et', latin('ąčęėįšųūž āčēģīķļņšūž äöõüšž', 0.7)],
  ['macintosh', '', latin(WESTERN, 0.7, NOT_WESTERN)],
  ['cp850', '', latin(WESTERN, 0.7, NOT_WESTERN)],
  ['windows-1251', 'ru uk bg sr be mk', CYRILLIC],
  ['cp866', '', CYRILLIC],
  ['windows-1253', 'el', script(/^(?!.*ς.)(?!.*[ά-ίό-ώ].*[ά-ίό-ώ])\p{sc=Greek}+$/u, 'αοιετσνηυρπκμλςάέίόή')],
  ['windows-1255', 'he', script(/^(?!.*[ךםןףץ].)[א-ת]+$/u, 'יוהלארתבמנשדםןעכח')],
  ['windows-1256', 'ar fa ur', script(/^(?!.*[ةى].)[ء-ْپچژکگ،]+$/u, 'اليمونرتبةعدسفهقحأ')],
  ['shift_jis', 'ja', ideographs('cp932', /^[\x81-\x83\x88-\x98]/)],
  ['euc-kr', 'ko', ideographs('cp949', /^[\xb0-\xc8][\xa1-\xfe]/)],
  ['gb18030', 'zh', ideographs('gb18030', /^[\xa1\xa3\xb0-\xd7][\xa1-\xfe]/, 0.8)],
  ['big5', 'zh-TW zh-HK', ideographs('cp950', /^[\xa1\xa4-\xc6]/, 0.8)],
]

export const CODE_PAGE_NAMES: string[] = [...new Set(CODE_PAGES.map(([name]) => name))]

/** Fewer different words beyond ASCII than this are thin evidence. */
const FEW_WORDS = 5

/** Whether its characters take two bytes, so that a few of them are also UTF-8 by chance. */
export function isDoubleByte(name: string): boolean {
  return ['shift_jis', 'euc-kr', 'gb18030', 'big5'].includes(name)
}

/** The place in `CODE_PAGES` of the one that a locale uses, or -1. */
function usualFor(locale: string): number {
  const by = (tag: string): number => CODE_PAGES.findIndex(([, locales]) => locales.split(' ').includes(tag))
  return by(locale) >= 0 ? by(locale) : by(locale.split('-')[0] as string)
}

/** Shows what the choice between some encodings comes to, by the first word that the first two spell differently. */
export function spellingsOf(
  sample: Buffer,
  encodings: string[],
  isUndecided: boolean,
): FileTraits['spellings'] {
  const words = sample
    .toString('latin1')
    .split(/[\t-\r ",;]+/)
    .filter((word) => /[\x80-\xff]/.test(word))
  const spell = (word: string, encoding = 'utf-8'): string =>
    iconv.decode(Buffer.from(word, 'latin1'), encoding)
  const word = words.find((one) => spell(one, encodings[0]) !== spell(one, encodings[1])) ?? words[0] ?? ''
  const choices = [...new Set(encodings)].map((encoding) => ({
    encoding,
    word: clip(spell(word, encoding), 40),
  }))
  return { isUndecided, choices }
}

/** The likeliest code page for text that is not Unicode. It comes with `spellings` if it is in doubt. */
export function codePageOf(
  sample: Buffer,
  locale: string | undefined,
  userLocale: string,
): { encoding: string; spellings?: FileTraits['spellings'] } {
  const tried = CODE_PAGES.map(([encoding, , judge]) => {
    const text = iconv.decode(sample, encoding)
    const all = text
      .replace(MANY_SIGNS, '¤')
      .replace(SIGNS, ' ')
      .split(/[\s!-@[-`{-~]+/)
    const words = [...new Set(all)].filter((word) => /[^ -~]/.test(word)).slice(0, 500)
    const share = text.includes('\ufffd') ? -1 : shareOf(words, judge.isWord)
    return { encoding, text, share, words: words.length, likeness: judge.likeness(words) }
  })
  type Tried = (typeof tried)[number]
  const most = Math.max(...tried.map(({ share }) => share))
  const best = tried.filter(({ share }) => share >= most - 0.02).sort((a, b) => b.likeness - a.likeness)
  const first = best[0] as Tried
  const inDoubt = ({ encoding, text }: Tried, isUndecided: boolean): ReturnType<typeof codePageOf> => {
    const rivals = best.filter((one) => one.text !== text).map((one) => one.encoding)
    return { encoding, spellings: spellingsOf(sample, [encoding, ...rivals], isUndecided) }
  }

  const given = locale ? tried[usualFor(locale)] : undefined
  if (given && given.share >= 0 && given.share >= most - 0.1) return { encoding: given.encoding }
  if (most < 0.8) return given && given.share >= 0 ? inDoubt(given, false) : inDoubt(first, true)
  const usual = best.find((one) => one === tried[usualFor(userLocale)])
  const chosen = usual ?? first
  const rival = best.find(({ text }) => text !== chosen.text)
  if (!rival) return { encoding: chosen.encoding }
  const isAhead = chosen.likeness - rival.likeness >= 0.15
  if (isAhead && (usual || chosen.words >= FEW_WORDS)) return { encoding: chosen.encoding }
  return inDoubt(chosen, !usual && !isAhead)
}
