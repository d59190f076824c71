package check

// Level says how grave a finding is.
type Level string

// The levels.
const (
	// Violation breaks a "shall", the syntax, or a hash.
	Violation Level = "violation"
	// Warning breaks a "should", is doubtful, or could not be checked.
	Warning Level = "warning"
)

// Rule names one demand of the standard. The names are part of the JSON output.
type Rule string

// The rules. docs/format.md lists them.
const (
	brand             Rule = "brand"
	boxStructure      Rule = "box-structure"
	boxSyntax         Rule = "box-syntax"
	boxPlace          Rule = "box-place"
	boxCount          Rule = "box-count"
	boxMissing        Rule = "box-missing"
	reservedBits      Rule = "reserved-bits"
	fileTypeFirst     Rule = "ftyp-first"
	fileBoxSecond     Rule = "pfil-second"
	singleFileType    Rule = "single-ftyp"
	originalType      Rule = "original-ftyp"
	mixedBrand        Rule = "mixed-brand"
	segmentOrder      Rule = "segment-order"
	selfReference     Rule = "dref-external"
	repeatsFileBox    Rule = "repeats-pfil"
	completeIndex     Rule = "complete-index"
	headerFirst       Rule = "pshd-first"
	referenceIndex    Rule = "dref-index"
	chunkBounds       Rule = "chunk-bounds"
	chunkPlace        Rule = "chunk-place"
	wholeBoxes        Rule = "whole-boxes"
	wholeSegments     Rule = "whole-segments"
	absoluteOffsets   Rule = "absolute-offsets"
	utf8Strings       Rule = "utf-8"
	forbiddenEntity   Rule = "forbidden-entity"
	boxedSource       Rule = "boxed-source"
	indexMatches      Rule = "index-matches"
	childrenComplete  Rule = "children-complete"
	leafChildren      Rule = "leaf-children"
	containerFront    Rule = "container-frpa"
	frontMatches      Rule = "frpa-matches"
	hashKind          Rule = "hash-kind"
	hashRepeated      Rule = "hash-repeated"
	sampleHashPlace   Rule = "sample-hash-place"
	hashMatches       Rule = "hash-matches"
	lastSegment       Rule = "last-segment"
	lateSegment       Rule = "late-segment"
	undescribed       Rule = "undescribed"
	chunkWithoutData  Rule = "chunk-without-data"
	hintOutsideSource Rule = "hint-outside-source"
	notChecked        Rule = "not-checked"
)

func (r Rule) level() Level {
	switch r {
	case lastSegment, lateSegment, undescribed, chunkWithoutData, hintOutsideSource, notChecked:
		return Warning
	}
	return Violation
}

// definition is what the standard says of where a box may stand.
type definition struct {
	clause string
	// parents are its containers, with "" for the file.
	parents []string
	many    bool
}

// define returns the definition of a box of the standard, by its usual name.
func define(typ string) (d definition, ok bool) {
	file, meta, index := []string{""}, []string{"pfil", "pseg"}, []string{"fidx", "bidx"}
	switch typ {
	case "pfil":
		d = definition{"5.1.1", file, false}
	case "dref":
		d = definition{"5.1.1", meta[:1], false}
	case "pfhd":
		d = definition{"5.1.2", meta[:1], false}
	case "pseg":
		d = definition{"5.1.3", file, true}
	case "pshd":
		d = definition{"5.1.4", meta[1:], false}
	case "pdat":
		d = definition{"5.1.5", file, true}
	case "ploc":
		d = definition{"5.1.6", meta[1:], false}
	case "ptle":
		d = definition{"5.1.7", meta, false}
	case "surl":
		d = definition{"5.1.8", meta, true}
	case "htte":
		d = definition{"5.1.9", meta, false}
	case "brpi":
		d = definition{"5.1.10", meta, false}
	case "fidx":
		d = definition{"5.2.2", meta, false}
	case "bidx":
		d = definition{"5.2.3", index, true}
	case "dint":
		d = definition{"5.2.4", index, false}
	case "dihd":
		d = definition{"5.2.5", []string{"dint"}, true}
	case "frpa":
		d = definition{"5.2.6", index[1:], false}
	}
	return d, d.clause != ""
}
