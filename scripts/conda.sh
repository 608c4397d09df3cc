# Sourced by the scripts that test on conda-forge's Pythons.

# conda_environment NAME PACKAGE...: prints its folder. It is kept, in DAM_CACHE, until the packages change.
conda_environment() {
    local folder=${DAM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gr-dam}/$1
    shift
    if [[ $(cat "$folder/asked-for" 2>/dev/null) != "$*" ]]; then
        command -v micromamba >/dev/null || { echo "$0: this needs micromamba" >&2; exit 2; }
        echo "$0: making $folder" >&2
        rm -rf "$folder"
        micromamba create -qy -p "$folder" --override-channels -c conda-forge "$@" >&2 || exit 1
        echo "$*" >"$folder/asked-for"
    fi
    echo "$folder"
}

# build_package NAME CMAKE-OPTION...: builds and installs in build/NAME, and has Python import only that.
build_package() {
    local folder=$PWD/build/$1
    shift
    cmake -B "$folder" -G Ninja --log-level=WARNING -DCMAKE_INSTALL_MESSAGE=NEVER \
        -DCMAKE_INSTALL_PREFIX="$folder/prefix" -DGR_PYTHON_DIR=python "$@"
    cmake --build "$folder"
    rm -rf "$folder/prefix"
    cmake --install "$folder" >/dev/null
    export PYTHONPATH=$folder/prefix/python PYTHONNOUSERSITE=1
}
